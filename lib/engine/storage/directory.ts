import type { SlotRange } from '../../messages';
import { CLASS_COUNT, classOf, NO_RANK, RANK_END, RankTable, rankOf, SLOT_BYTES, slotOf } from './ranks';

/**
 * Which key hash each slot of one column holds. It is all that a parity bucket keeps of the keys
 * (LH*RS §4.1), and from it a replacement has its whole index before it has decoded any record.
 */
export class Directory {
  records = 0;
  /** Of the slots in use, padding included. */
  bytes = 0;
  private readonly hashes = new RankTable();
  private readonly counts = new Uint32Array(CLASS_COUNT);
  private readonly spans = new Uint32Array(CLASS_COUNT);

  /** 0 for a free slot. */
  hashAt(rank: number): number {
    return this.hashes.get(rank);
  }

  countOf(sizeClass: number): number {
    return this.counts[sizeClass];
  }

  /** One past the highest slot in use. */
  spanOf(sizeClass: number): number {
    return this.spans[sizeClass];
  }

  set(rank: number, hash: number): void {
    const change = Number(hash !== 0) - Number(this.hashes.get(rank) !== 0);
    if (hash !== 0 || change !== 0) this.hashes.set(rank, hash);
    if (change === 0) return;
    const sizeClass = classOf(rank);
    this.records += change;
    this.bytes += change * SLOT_BYTES[sizeClass];
    this.counts[sizeClass] += change;
    let span = Math.max(this.spans[sizeClass], slotOf(rank) + 1);
    while (span > 0 && this.hashes.get(rankOf(sizeClass, span - 1)) === 0) span--;
    this.spans[sizeClass] = span;
    if (change < 0) this.hashes.trim(sizeClass, span);
  }

  /** The lowest rank in use at or after `from`, or NO_RANK. */
  nextUsed(from: number): number {
    if (from >= RANK_END) return NO_RANK;
    for (let sizeClass = classOf(from), slot = slotOf(from); sizeClass < CLASS_COUNT; sizeClass++, slot = 0) {
      for (; slot < this.spans[sizeClass]; slot++) {
        if (this.hashes.get(rankOf(sizeClass, slot)) !== 0) return rankOf(sizeClass, slot);
      }
    }
    return NO_RANK;
  }

  encode({ firstRank, count }: SlotRange): Buffer {
    const encoded = Buffer.allocUnsafe(count * 4);
    for (let index = 0; index < count; index++) encoded.writeUInt32LE(this.hashes.get(firstRank + index), index * 4);
    return encoded;
  }
}

/** Visits the slots in use in what Directory.encode made. */
export function forEachHash(range: SlotRange, encoded: Buffer, visit: (rank: number, hash: number) => void): void {
  for (let index = 0; index < range.count; index++) {
    const hash = encoded.readUInt32LE(index * 4);
    if (hash !== 0) visit(range.firstRank + index, hash);
  }
}
