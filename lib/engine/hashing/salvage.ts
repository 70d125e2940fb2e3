import type { Basics, DataBucket } from '../data-bucket';
import { endOfAll, forEachSlot } from '../storage';

/** Later passes use other parity buckets, and see the other lost columns once they have come to rest. */
const PASSES = 3;
const PASS_INTERVAL_MS = 200;

/** The missing ranks of a bucket in ascending order, a few slices at a time: each decode costs a call to every source. */
export function* missingSlices(
  { store, sliceBytes }: Basics & Pick<DataBucket, 'store'>,
  isGentle = (): boolean => false,
): Generator<number[]> {
  const next = (from: number) => store.pages.nextRanges(from, (isGentle() ? 1 / 2 : 4) * sliceBytes);
  for (let ranges = next(0); ranges.length > 0 && store.missingCount > 0; ranges = next(endOfAll(ranges))) {
    const ranks: number[] = [];
    forEachSlot(ranges, (rank) => {
      if (store.isMissing(rank)) ranks.push(rank);
    });
    if (ranks.length > 0) yield ranks;
  }
}

/**
 * After an operator has accepted a loss. Makes a few passes, and drops the records that none of them has brought back.
 * That leaves parity wrong, so the decision that ends the salvage has it built anew.
 */
export async function salvageBy(
  bucket: Basics & Pick<DataBucket, 'store'>,
  decodeAll: () => Promise<void>,
): Promise<void> {
  const { scope, store, host } = bucket;
  for (let pass = 0; pass < PASSES && store.missingCount > 0; pass++) {
    await scope.retry(decodeAll);
    await scope.sleep(PASS_INTERVAL_MS);
  }
  const dropped = store.missingCount;
  for (const ranks of missingSlices(bucket)) for (const rank of ranks) store.discard(rank);
  host.runtime.log.warn({ bucket: bucket.name, kept: store.directory.records, dropped }, 'salvaged a bucket');
}
