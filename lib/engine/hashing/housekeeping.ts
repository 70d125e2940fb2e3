import { type Compactor, compact } from '../compaction';
import { NO_RANK, slotBytesOf } from '../storage';
import { Expiring } from './expiring';
import type { Uses } from './parts';

/**
 * A data bucket's own writes: deleting what a split or merge took away and what has expired, and closing the
 * gaps. Each goes a slice at a time and waits for its commit, so that requests are never kept long.
 */
export class Housekeeping {
  private purgesWanted = 0;
  private purgesDone = 0;
  private ticks = 0;

  constructor(
    private readonly bucket: Uses<
      'feed' | 'ownership' | 'pacing' | 'rebuilder' | 'secured' | 'store' | 'writeObstacle' | 'writer'
    >,
  ) {}

  start(): void {
    const { scope } = this.bucket;
    scope.run(() => this.purgeAndCompact());
    scope.run(() => this.expire());
  }

  /** Gaps and expired records are looked for at the node's tick. A timer for each bucket would wake an idle node that much more often. */
  tick(): void {
    this.ticks++;
  }

  /** Asks for a pass that deletes the records which the bucket does not own, and returns its number. */
  purge(): number {
    this.purgesWanted++;
    this.bucket.scope.notify();
    return this.purgesWanted;
  }

  /** Whether that pass has ended, and its deletes are committed. */
  hasPurged(pass: number): boolean {
    return this.purgesDone >= pass;
  }

  /** One task does both, because compaction would move records behind the purge's back. */
  private async purgeAndCompact(): Promise<void> {
    const { bucket } = this;
    for (;;) {
      const { ticks } = this;
      await bucket.scope.until(() => this.ticks > ticks || !this.hasPurged(this.purgesWanted));
      if (this.hasPurged(this.purgesWanted)) {
        const gapBytes = bucket.store.pages.allocatedBytes - bucket.store.directory.bytes;
        if (!bucket.pacing.willFill(gapBytes)) await compact(bucket.store, this.compactor());
        continue;
      }
      const pass = this.purgesWanted;
      await this.removeOthersRecords();
      await bucket.secured();
      this.purgesDone = pass;
      bucket.host.reportSoon();
      bucket.wake();
    }
  }

  private async expire(): Promise<void> {
    const expiring = new Expiring(this.bucket, () => this.turn());
    for (;;) {
      const { ticks } = this;
      await expiring.sweep();
      await this.bucket.scope.until(() => this.ticks > ticks);
    }
  }

  private async removeOthersRecords(): Promise<void> {
    const { store, scope, sliceBytes, ownership, pacing, writer, rebuilder } = this.bucket;
    for (let rank = 0; rank !== NO_RANK; ) {
      await this.turn();
      const stepBytes = pacing.stepBytes(sliceBytes);
      rank = store.directory.nextUsed(rank);
      for (let bytes = 0; rank !== NO_RANK && bytes < stepBytes; rank = store.directory.nextUsed(rank + 1)) {
        const record = store.soundRecordAt(rank);
        if (record === undefined) break;
        bytes += slotBytesOf(rank);
        if (!ownership.owns(ownership.hashOf(record.key))) writer.remove(rank, true);
      }
      const missing = rank !== NO_RANK && store.isMissing(rank) ? [rank] : [];
      if (missing.length > 0) await scope.retry(() => rebuilder.recover(missing));
    }
    await this.bucket.committed();
  }

  private compactor(): Compactor {
    const { store, feed, writer, pacing, sliceBytes } = this.bucket;
    return {
      // A gap here costs memory in parity as well.
      worthwhileShare: 1 / 8,
      turn: () => this.turn(),
      stepBytes: () => pacing.stepBytes(sliceBytes),
      move: (rank) => {
        // A split that copies goes through the ranks in order, and would miss a record that moves down.
        const record = feed.mirror === undefined ? store.soundRecordAt(rank) : undefined;
        if (record === undefined) return false;
        writer.relocate(rank, record);
        return true;
      },
    };
  }

  private async turn(): Promise<void> {
    const { bucket } = this;
    await bucket.yieldToCommit();
    await bucket.scope.until(() => bucket.writeObstacle() === undefined);
  }
}
