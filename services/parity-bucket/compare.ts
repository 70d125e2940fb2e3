import { isSound, type Site } from '../../lib/cluster';
import { coefficient, multiplyAdd } from '../../lib/coding';
import { type BucketHost, readCut, sliceBytesOf } from '../../lib/engine';
import { bytesOf, endOfAll, forEachSlot, isZero, RANK_END, slotBytesOf } from '../../lib/engine/storage';
import { unavailable } from '../../lib/errors';
import type { CheckResponse } from '../../lib/messages';
import type { ParityCopy } from './parity-copy';

/** Recomputes the slots from `fromRank` on, for about one slice, and counts those that differ. */
export async function compareWithData(
  host: BucketHost,
  site: Site,
  { pages }: ParityCopy,
  fromRank: number,
): Promise<CheckResponse> {
  const { data } = site.group;
  if (site.group.salvaging || !data.every((placement) => isSound(host.state, placement))) {
    throw unavailable(`group ${site.groupNumber} lacks a data bucket`);
  }
  // Where only the data buckets have something, parity is wrong too, so they also say where to go on.
  const own = pages.nextRanges(fromRank, 2 * sliceBytesOf(site));
  const ranges = own[0]?.firstRank === fromRank ? own : [{ firstRank: fromRank, count: 1 }, ...own];
  const cut = await readCut(host, site, { ranges, data, parity: [site.placement], check: true });
  if (cut.data.some((column) => column.unsound)) throw unavailable(`group ${site.groupNumber} has damaged records`);

  const difference = Buffer.alloc(bytesOf(ranges));
  cut.parity[0].copy(difference);
  for (const [column, { slots }] of cut.data.entries()) {
    multiplyAdd(coefficient(site.placement.index, column), slots, 0, difference, 0, slots.length);
  }
  let damaged = 0;
  if (!isZero(difference, 0, difference.length)) {
    forEachSlot(ranges, (rank, offset) => {
      if (!isZero(difference, offset, offset + slotBytesOf(rank))) damaged++;
    });
  }
  const ownNext = pages.nextRange(endOfAll(ranges), 0)?.firstRank ?? RANK_END;
  const nextRank = Math.min(ownNext, ...cut.data.map((column) => column.nextRank));
  return { bytesChecked: difference.length, damaged, repaired: 0, nextRank, done: false };
}
