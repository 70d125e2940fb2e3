/** A table that gains records faster than this could outgrow its splits, so those then go at full speed. */
const MOST_INSERTS_A_REQUEST = 1 / 20;
/** The size of one small step. If inserts came faster than that, a split's copy would never catch up with them. */
const MOST_INSERTED_BYTES_A_TICK = 64 * 1024;
const GENTLE_SHARE = 1 / 8;
/** Half a minute. */
const FILLING_TICKS = 120;

/**
 * Sizes the steps in which a bucket copies, deletes and compacts records for a split or merge. Requests queue behind
 * each step, here and at the parity. Small steps shorten that wait, but make the split two to three times as slow.
 * Pauses between large steps do not lower p99.
 */
export class Pacing {
  /** Judged by the last tick. */
  isGentle = false;
  /** Counts the writes that have made the bucket grow, so that its load is judged again after each. */
  growth = 0;
  private requests = 0;
  private inserts = 0;
  private insertedBytes = 0;
  private removedBytes = 0;
  /** In the last tick, by clients and expiry. */
  private gainedBytes = 0;

  countRequests(count: number): void {
    this.requests += count;
  }

  /** Call also for an insert that has to wait for room, since a faster split would end its wait. */
  countInsert(bytes: number): void {
    this.inserts++;
    this.insertedBytes += bytes;
  }

  countRemoval(bytes: number): void {
    this.removedBytes += bytes;
  }

  countGrowth(): void {
    this.growth++;
  }

  tick(): void {
    this.isGentle =
      this.inserts < MOST_INSERTS_A_REQUEST * this.requests && this.insertedBytes < MOST_INSERTED_BYTES_A_TICK;
    this.gainedBytes = this.insertedBytes - this.removedBytes;
    this.requests = 0;
    this.inserts = 0;
    this.insertedBytes = 0;
    this.removedBytes = 0;
  }

  /** Whether a load is about to take these gaps. Closing them first would add half to the cost of a split. */
  willFill(gapBytes: number): boolean {
    return this.gainedBytes >= MOST_INSERTED_BYTES_A_TICK && gapBytes <= FILLING_TICKS * this.gainedBytes;
  }

  stepBytes(sliceBytes: number): number {
    return this.isGentle ? GENTLE_SHARE * sliceBytes : sliceBytes;
  }
}
