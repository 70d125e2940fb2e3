import type { Directory } from './directory';
import { NO_RANK, RankTable } from './ranks';

const MIN_BITS = 4;

/**
 * Finds ranks by key hash. Chains hang off the hash's high bits, so walking the heads gives hash order:
 * an order that no resize, move, split or rebuild changes, and that a scan can therefore resume in.
 * Open addressing would be as small, but goes quadratic when keys are loaded in that order.
 */
export class KeyIndex {
  // Heads and links hold rank + 1, so that 0 ends a chain.
  private heads = new Uint32Array(2 ** MIN_BITS);
  private shift = 32 - MIN_BITS;
  private readonly links = new RankTable();
  private size = 0;

  constructor(private readonly directory: Directory) {}

  /** The start of the chain that has every rank with this hash, among others. */
  first(hash: number): number {
    return this.heads[hash >>> this.shift] - 1;
  }

  next(rank: number): number {
    return this.links.get(rank) - 1;
  }

  ranksOf(hash: number): number[] {
    const ranks: number[] = [];
    for (let rank = this.first(hash); rank !== NO_RANK; rank = this.next(rank)) {
      if (this.directory.hashAt(rank) === hash) ranks.push(rank);
    }
    return ranks;
  }

  /** The lowest hash that is in a later chain than this one. */
  hashAfterChain(hash: number): number {
    return ((hash >>> this.shift) + 1) * 2 ** this.shift;
  }

  /** The directory must already have the hash. */
  add(rank: number, hash: number): void {
    this.link(rank, hash);
    if (++this.size > this.heads.length) this.resize(this.shift - 1);
  }

  remove(rank: number, hash: number): void {
    let before = this.first(hash);
    if (before === rank) {
      this.heads[hash >>> this.shift] = this.links.get(rank);
    } else {
      while (this.next(before) !== rank) before = this.next(before);
      this.links.set(before, this.links.get(rank));
    }
    if (--this.size < this.heads.length / 8 && this.heads.length > 2 ** MIN_BITS) this.resize(this.shift + 1);
  }

  trim(sizeClass: number): void {
    this.links.trim(sizeClass, this.directory.spanOf(sizeClass));
  }

  private link(rank: number, hash: number): void {
    const head = hash >>> this.shift;
    this.links.set(rank, this.heads[head]);
    this.heads[head] = rank + 1;
  }

  private resize(shift: number): void {
    const oldHeads = this.heads;
    this.shift = shift;
    this.heads = new Uint32Array(2 ** (32 - shift));
    for (const head of oldHeads) {
      for (let rank = head - 1; rank !== NO_RANK; ) {
        const following = this.next(rank);
        this.link(rank, this.directory.hashAt(rank));
        rank = following;
      }
    }
  }
}
