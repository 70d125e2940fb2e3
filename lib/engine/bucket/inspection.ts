// Reading and checking a data bucket's raw slots, for rebuilds, `verify` and the scrub.
import { HOLD_MS } from '../../cluster';
import type { CheckResponse, ReadSlotsRequest, ReadSlotsResponse, SlotRange } from '../../messages';
import { sliceBytesOf } from '../host';
import {
  bytesOf,
  checkRanges,
  type Directory,
  endOf,
  endOfAll,
  forEachSlot,
  NO_RANK,
  RANK_END,
  withoutEmptyEnd,
} from '../storage';
import type { BucketCore } from './core';
import type { Rebuilder } from './rebuilder';

export async function readSlots(core: BucketCore, { ranges, check }: ReadSlotsRequest): Promise<ReadSlotsResponse> {
  const { store, log } = core;
  checkRanges(ranges);
  const unsound = check && findDamage(core, ranges).missing.length > 0;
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
export async function checkSlots(
  core: BucketCore,
  rebuilder: Rebuilder,
  fromRank: number,
  repair: boolean,
): Promise<CheckResponse> {
  const ranges = core.store.pages.nextRanges(fromRank, 2 * sliceBytesOf(core.site));
  const { missing, cleaned } = findDamage(core, ranges);
  // What does not come back is reported as such below.
  if (missing.length > 0) await rebuilder.recover(missing, HOLD_MS).catch(() => {});
  const damaged = missing.length + cleaned;
  const repaired = damaged - missing.filter((rank) => core.store.isMissing(rank)).length;
  const finding = { bytesChecked: bytesOf(ranges), damaged, repaired, nextRank: endOfAll(ranges), done: false };
  const further = core.copy.damage === '' ? await core.protection.check?.(ranges, repair) : undefined;
  finding.damaged += further?.damaged ?? 0;
  finding.repaired += further?.repaired ?? 0;
  finding.nextRank = further?.nextRank ?? finding.nextRank;
  // A bucket that has been given up is rebuilt whole.
  return core.copy.damage === '' ? finding : { ...finding, repaired: finding.damaged, done: true };
}

function findDamage(core: BucketCore, ranges: SlotRange[]): { missing: number[]; cleaned: number } {
  const { store } = core;
  const missing: number[] = [];
  forEachSlot(ranges, (rank) => {
    if (store.directory.hashAt(rank) !== 0 && store.soundRecordAt(rank) === undefined) missing.push(rank);
  });
  if (missing.length > 0) core.wake();
  return { missing, cleaned: store.cleanPadding(ranges) };
}
