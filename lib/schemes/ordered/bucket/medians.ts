import { loadOf } from '../../../cluster';
import type { Basics } from '../../../engine';
import type { LeafReport } from '../../../messages';
import { separatorOf } from '../tree';
import { isTombstone, type LeafSize, type SortedRecords } from './sorted-records';

const NO_KEY = Buffer.alloc(0);
/** Two coordinators must see the same key, so it changes only when the leaf has changed by this much. */
const STALE_SHARE = 1 / 4;

/** Reports a bucket's leaves, and asks for the split of one that overflows (the SplitRequest of §3.3). */
export class Medians {
  private known = new Map<number, { records: number; splitKey: Buffer }>();

  constructor(
    private readonly bucket: Basics,
    private readonly records: SortedRecords,
  ) {}

  /** Call after writes. */
  update(): void {
    const { bucket, records } = this;
    const overflowing = records.leafSizes.filter(
      (size) => size.leaf.children === undefined && loadOf(bucket.site.table, size) > 1,
    );
    if (overflowing.length === 0 && this.known.size === 0) return;
    const before = this.known;
    this.known = new Map();
    for (const size of bucket.life.obstacle === undefined ? overflowing : []) {
      const last = before.get(size.leaf.id);
      const isFresh = last !== undefined && Math.abs(size.records - last.records) <= STALE_SHARE * last.records;
      this.known.set(size.leaf.id, isFresh ? last : { records: size.records, splitKey: this.medianOf(size) });
      if (!isFresh) bucket.host.reportSoon();
    }
  }

  reports(): LeafReport[] {
    return this.records.leafSizes.map(({ leaf, records, bytes }) => ({
      node: leaf.id,
      records,
      bytes,
      splitKey: this.known.get(leaf.id)?.splitKey ?? NO_KEY,
    }));
  }

  private medianOf({ leaf, records: count }: LeafSize): Buffer {
    const { store } = this.records;
    let [lower, upper, seen] = [0, 0, 0];
    this.records.walk(leaf, false, (rank) => {
      if (isTombstone(store.recordAt(rank))) return true;
      [lower, upper] = [upper, rank];
      return ++seen <= count / 2;
    });
    return seen < 2 ? NO_KEY : separatorOf(store.recordAt(lower).key, store.recordAt(upper).key);
  }
}
