// Reading and checking a data bucket's raw slots, for rebuilds, `verify` and the scrub.
import { HOLD_MS } from '../../lib/cluster';
import type { CheckResponse, ReadSlotsRequest, ReadSlotsResponse, SlotRange } from '../../lib/messages';
import { sliceBytesOf } from '../../lib/segment';
import { bytesOf, checkRanges, endOf, forEachSlot, NO_RANK, RANK_END, withoutEmptyEnd } from '../../lib/storage';
import type { BucketCore } from './core';
import type { Rebuilder } from './rebuilder';

export async function readSlots(core: BucketCore, { ranges, check }: ReadSlotsRequest): Promise<ReadSlotsResponse> {
  const { store, log } = core;
  checkRanges(ranges);
  const unsound = check && findDamage(core, ranges).missing.length > 0;
  log.seal();
  const next = store.directory.nextUsed(ranges.length === 0 ? 0 : endOf(ranges[ranges.length - 1]));
  const slots = withoutEmptyEnd(store.pages.read(ranges));
  const { sequence } = log.ledger;
  // Once it is committed, every parity bucket has come at least as far.
  await log.allCommitted();
  return { slots, sequence, unsound, nextRank: next === NO_RANK ? RANK_END : next };
}

/** A damaged record cannot be left in place, so it is repaired whether or not that was asked for. */
export async function checkSlots(core: BucketCore, rebuilder: Rebuilder, fromRank: number): Promise<CheckResponse> {
  const range = core.store.pages.nextRange(fromRank, sliceBytesOf(core.site));
  if (range === undefined) return { bytesChecked: 0, damaged: 0, repaired: 0, nextRank: RANK_END, done: false };
  const { missing, cleaned } = findDamage(core, [range]);
  // What does not come back is reported as such below.
  if (missing.length > 0) await rebuilder.recover(missing, HOLD_MS).catch(() => {});
  const damaged = missing.length + cleaned;
  const repaired = damaged - missing.filter((rank) => core.store.isMissing(rank)).length;
  return { bytesChecked: bytesOf([range]), damaged, repaired, nextRank: endOf(range), done: false };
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
