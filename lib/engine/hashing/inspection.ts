// Reading and checking a data bucket's raw slots, for rebuilds, `verify` and the scrub.

import type { ReadSlotsRequest, ReadSlotsResponse, SlotRange } from '../../messages';
import { checkRanges, type Directory, endOf, forEachSlot, NO_RANK, RANK_END, withoutEmptyEnd } from '../storage';
import type { Uses } from './parts';

export async function readSlots(
  bucket: Uses<'log' | 'store'>,
  { ranges, check }: ReadSlotsRequest,
): Promise<ReadSlotsResponse> {
  const { store, log } = bucket;
  checkRanges(ranges);
  const unsound = check && findDamage(bucket, ranges).missing.length > 0;
  log.seal();
  const nextRank = firstUsedOutside(store.directory, ranges);
  const slots = withoutEmptyEnd(store.pages.read(ranges));
  const { sequence } = log.ledger;
  // Once it is committed, every parity bucket has come at least as far.
  await log.allCommitted();
  return { slots, sequence, unsound, nextRank };
}

function firstUsedOutside(directory: Directory, ranges: SlotRange[]): number {
  for (const [position, range] of ranges.entries()) {
    const next = directory.nextUsed(endOf(range));
    if (next !== NO_RANK && next < (ranges[position + 1]?.firstRank ?? RANK_END)) return next;
  }
  return RANK_END;
}

/** A damaged record cannot be left in place, so it is repaired whether or not that was asked for. */
export async function repairSlots(
  bucket: Uses<'rebuilder' | 'store'>,
  ranges: SlotRange[],
): Promise<{ damaged: number; repaired: number }> {
  const { missing, cleaned } = findDamage(bucket, ranges);
  // What does not come back is reported as such below.
  if (missing.length > 0) await bucket.rebuilder.recover(missing).catch(() => {});
  const damaged = missing.length + cleaned;
  return { damaged, repaired: damaged - missing.filter((rank) => bucket.store.isMissing(rank)).length };
}

function findDamage(bucket: Uses<'store'>, ranges: SlotRange[]): { missing: number[]; cleaned: number } {
  const { store } = bucket;
  const missing: number[] = [];
  forEachSlot(ranges, (rank) => {
    if (store.directory.hashAt(rank) !== 0 && store.soundRecordAt(rank) === undefined) missing.push(rank);
  });
  if (missing.length > 0) bucket.wake();
  return { missing, cleaned: store.cleanPadding(ranges) };
}
