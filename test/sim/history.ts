/** Only these keys have their lifetimes changed. */
export const LEASE_PREFIX = 'lease-';

/** What a client asked. Every value is written once, so a version can be named by its value. */
export type Request =
  // One that renews is recorded with an expire beside it, since its retry reads the key anew.
  | { kind: 'get'; renewTtlMs?: number }
  // With no time, a persist.
  | { kind: 'expire'; ttlMs?: number }
  | { kind: 'put'; value: string; ifAbsent?: boolean; ifValue?: string; ttlMs?: number }
  | { kind: 'delete' }
  // Not a client's: an operator has accepted the loss of the key's bucket, so it may have gone.
  | { kind: 'loss' }
  | { kind: 'increment'; amount: number };

/** A get's value or an increment's sum; whether a put's condition held, or a delete or an expire found its key, if that is known. */
export type Reply = { value: string | undefined } | { applied: boolean | undefined };

export interface Entry {
  client: string;
  request: Request;
  /** Undefined for a write that may or may not have happened, at any time after its start. */
  reply: Reply | undefined;
  startMs: number;
  endMs: number;
}

export function describeEntry({ client, request, reply, startMs, endMs }: Entry): string {
  const outcome = reply === undefined ? 'unknown' : JSON.stringify(reply);
  return `${startMs.toFixed(2)}..${endMs.toFixed(2)} ${client} ${JSON.stringify(request)} → ${outcome}`.replace(
    /\.{3,}/g,
    '…',
  );
}
