// What makes a write to a hash table take effect once: its identity, its date, and the outcome that a retry is given.
// The bucket's own clock may be the wrong one, so it takes nearly any date.

import { isWrite, MAX_CLOCK_SKEW_MS, misdated, resultOf, returnsRecord } from '../../commands';
import { MAX_CLIENT_ID_BYTES } from '../../limits';
import { type Operation, type Result, ResultCode } from '../../messages';
import type { Outcome, OutcomeTable } from '../column';

const NEEDS_DATE = 'a write needs the time at which it was first sent, in milliseconds since 1970';

export function problemWithIdentity(operation: Operation, clientId: string): string | undefined {
  if (!isWrite(operation)) return undefined;
  if (clientId === '' || clientId.length > MAX_CLIENT_ID_BYTES || operation.sequence === 0) {
    return `a write needs a client id of up to ${MAX_CLIENT_ID_BYTES} bytes, and a sequence above 0`;
  }
  return operation.firstSentMs === 0 ? NEEDS_DATE : undefined;
}

export function outcomeOf(operation: Operation, result: Result, keyHash: number): Outcome {
  const { sequence, firstSentMs } = operation;
  const { code, version, value } = result;
  return {
    sequence,
    firstSentMs,
    code,
    version,
    number: value.length === 0 || returnsRecord(operation) ? '' : value.toString(),
    placementHash: keyHash,
  };
}

export function repeatedResult(tag: number, { code, version, number }: Outcome): Result {
  return { ...resultOf(tag, code), version, value: Buffer.from(number) };
}

/** For a write that has not been applied. Undefined if its date will do. */
export function refusalOfNewWrite(
  { tag, firstSentMs }: Operation,
  clientId: string,
  outcomes: OutcomeTable,
  wallMs: number,
): Result | undefined {
  // A date in seconds would work until the horizon first rises, and never after.
  if (firstSentMs < wallMs / 100) return misdated(tag, ResultCode.INVALID, NEEDS_DATE, goodDate(outcomes, wallMs));
  const limitMs = Math.max(wallMs + MAX_CLOCK_SKEW_MS, outcomes.horizonMs + 1);
  if (firstSentMs <= limitMs || outcomes.hasRoomAhead(clientId, limitMs)) return undefined;
  const message = `the write is dated ${firstSentMs - wallMs} ms ahead of the bucket's clock, as are those of too many clients`;
  return misdated(tag, ResultCode.INVALID, message, goodDate(outcomes, wallMs));
}

/** For a write that may have been applied and forgotten. Only its client can know that this is the first attempt. */
export function refusalOfUnknownWrite({ tag, firstSentMs }: Operation, outcomes: OutcomeTable, wallMs: number): Result {
  if (firstSentMs > outcomes.horizonMs) return resultOf(tag, ResultCode.OUTCOME_UNKNOWN);
  return misdated(tag, ResultCode.OUTCOME_UNKNOWN, '', goodDate(outcomes, wallMs));
}

function goodDate({ horizonMs }: OutcomeTable, wallMs: number): number {
  return Math.max(wallMs, horizonMs + 1);
}
