import { compareKeyAt } from './record';
import type { SlotPages } from './slot-pages';

const BLOCK_RANKS = 512;

interface Block {
  readonly ranks: Uint32Array;
  length: number;
}

/** Between two neighbouring keys. It holds only until the index changes. */
interface Gap {
  block: number;
  offset: number;
}

/** The ranks of a store in the byte order of their keys, in blocks outside the JavaScript heap. It keeps no keys. */
export class OrderedIndex {
  private readonly blocks: Block[] = [{ ranks: new Uint32Array(BLOCK_RANKS), length: 0 }];

  constructor(private readonly pages: SlotPages) {}

  get bytes(): number {
    return 4 * BLOCK_RANKS * this.blocks.length;
  }

  /** For a key that the index lacks. */
  insert(key: Uint8Array, rank: number): void {
    const gap = this.gapBefore(key);
    const block = this.blocks[gap.block];
    block.ranks.copyWithin(gap.offset + 1, gap.offset, block.length++);
    block.ranks[gap.offset] = rank;
    if (block.length < BLOCK_RANKS) return;
    const upper = { ranks: new Uint32Array(BLOCK_RANKS), length: BLOCK_RANKS / 2 };
    upper.ranks.set(block.ranks.subarray(upper.length));
    block.length = upper.length;
    this.blocks.splice(gap.block + 1, 0, upper);
  }

  /** Call while the key's slot still holds it. */
  remove(key: Uint8Array): void {
    const { blocks } = this;
    const gap = this.gapBefore(key);
    const block = blocks[gap.block];
    block.ranks.copyWithin(gap.offset, gap.offset + 1, block.length--);
    const next = blocks[gap.block + 1];
    if (block.length === 0 && blocks.length > 1) blocks.splice(gap.block, 1);
    else if (next !== undefined && block.length + next.length <= BLOCK_RANKS / 2) {
      block.ranks.set(next.ranks.subarray(0, next.length), block.length);
      block.length += next.length;
      blocks.splice(gap.block + 1, 1);
    }
  }

  /** Visits the ranks from `from` up to, but without, `to`, until `visit` returns false. An empty bound is none. */
  walk(from: Uint8Array, to: Uint8Array, reverse: boolean, visit: (rank: number) => boolean): void {
    const { blocks } = this;
    const start = this.gapBefore(from);
    const end = to.length === 0 ? this.lastGap : this.gapBefore(to);
    for (let step = 0; step <= end.block - start.block; step++) {
      const number = reverse ? end.block - step : start.block + step;
      const { ranks, length } = blocks[number];
      const low = number === start.block ? start.offset : 0;
      const high = number === end.block ? end.offset : length;
      for (let count = 0; count < high - low; count++) {
        if (!visit(ranks[reverse ? high - 1 - count : low + count])) return;
      }
    }
  }

  private get lastGap(): Gap {
    const block = this.blocks.length - 1;
    return { block, offset: this.blocks[block].length };
  }

  /** Before the first key that is not below this one. If that is the key itself, the gap is in its block. */
  private gapBefore(key: Uint8Array): Gap {
    const { blocks } = this;
    let block = 0;
    for (let high = blocks.length - 1; block < high; ) {
      const middle = (block + high + 1) >>> 1;
      if (this.compare(blocks[middle].ranks[0], key) <= 0) block = middle;
      else high = middle - 1;
    }
    const { ranks, length } = blocks[block];
    let offset = 0;
    for (let high = length; offset < high; ) {
      const middle = (offset + high) >>> 1;
      if (this.compare(ranks[middle], key) < 0) offset = middle + 1;
      else high = middle;
    }
    return { block, offset };
  }

  private compare(rank: number, key: Uint8Array): number {
    return compareKeyAt(this.pages.pageOf(rank), this.pages.offsetOf(rank), key);
  }
}
