import { type Result, ResultCode } from '../messages';

const NO_BYTES = Buffer.alloc(0);
const NO_BUCKETS: number[] = [];

/** Clocks that differ by less than this agree. */
export const MAX_CLOCK_SKEW_MS = 60_000;

/** `tag` is that of the operation which the result answers. */
export function resultOf(tag: number, code: ResultCode, message = ''): Result {
  return {
    tag,
    code,
    value: NO_BYTES,
    version: 0,
    expiresAtMs: 0,
    message,
    copies: 0,
    superseded: false,
    buckets: NO_BUCKETS,
    dateMs: 0,
  };
}

/** Tells the client to try again, with the map that it then has. */
export function refused(tag: number, { name }: { name: string }, obstacle: string | undefined): Result {
  return resultOf(tag, ResultCode.UNAVAILABLE, `${name} cannot answer: ${obstacle}`);
}

/** Refuses a write for its date alone, and names a date that would do. */
export function misdated(tag: number, code: ResultCode, message: string, dateMs: number): Result {
  return { ...resultOf(tag, code, message), dateMs };
}
