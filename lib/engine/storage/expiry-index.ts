import { CLASS_COUNT, rankOf } from './ranks';

export const SLOTS_A_BLOCK = 32;

/**
 * For each *block* of slots with a record that expires: a time before which none of its records does. Finding what has
 * expired then costs by the records that have, and a bucket without any costs nothing.
 */
export class ExpiryIndex {
  private readonly earliestByBlock = new Map<number, number>();
  private earliestMs = Number.POSITIVE_INFINITY;

  /** Nothing is known of the slots that are in use already, so they are all due. */
  constructor(spanOf: (sizeClass: number) => number) {
    for (let sizeClass = 0; sizeClass < CLASS_COUNT; sizeClass++) {
      for (let slot = 0; slot < spanOf(sizeClass); slot += SLOTS_A_BLOCK) this.note(rankOf(sizeClass, slot), 1);
    }
  }

  /** 0 stands for a record that does not expire. */
  note(rank: number, expiresAtMs: number): void {
    if (expiresAtMs === 0) return;
    const block = Math.floor(rank / SLOTS_A_BLOCK);
    if (expiresAtMs >= (this.earliestByBlock.get(block) ?? Number.POSITIVE_INFINITY)) return;
    this.earliestByBlock.set(block, expiresAtMs);
    this.earliestMs = Math.min(this.earliestMs, expiresAtMs);
  }

  /** Returns the first rank of each block that is due, and forgets those. The caller notes the records that stay. */
  takeDue(wallMs: number): number[] {
    const due: number[] = [];
    if (wallMs < this.earliestMs) return due;
    this.earliestMs = Number.POSITIVE_INFINITY;
    for (const [block, earliestMs] of this.earliestByBlock) {
      if (earliestMs > wallMs) this.earliestMs = Math.min(this.earliestMs, earliestMs);
      else if (this.earliestByBlock.delete(block)) due.push(block * SLOTS_A_BLOCK);
    }
    return due;
  }
}
