// Which dates a bucket of a hash table takes. Its own clock may be the wrong one, so it takes nearly any.

import { type Operation, type Result, ResultCode } from '../../messages';
import type { OutcomeTable } from '../column';
import { misdated, resultOf } from './operations';

/** Clocks that differ by less than this agree. */
export const MAX_CLOCK_SKEW_MS = 60_000;
export const NEEDS_DATE = 'a write needs the time at which it was first sent, in milliseconds since 1970';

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
