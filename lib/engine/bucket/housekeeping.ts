import { HOLD_MS, TICK_MS } from '../../cluster';
import { yieldTurn } from '../../runtime';
import { sliceBytesOf } from '../host';
import { CLASS_COUNT, NO_RANK, rankOf, type StoredRecord, slotBytesOf } from '../storage';
import type { BucketCore } from './core';
import type { Rebuilder } from './rebuilder';
import type { Writer } from './writer';

/**
 * A data bucket's own writes: deleting what a split or merge took away and what has expired, and closing the
 * gaps. Each goes a slice at a time and waits for its commit, so that requests are never kept long.
 */
export class Housekeeping {
  private purgesWanted = 0;
  private purgesDone = 0;
  /** Counts slices, so that a pass can tell whether records moved under it. */
  private compactions = 0;

  constructor(
    private readonly core: BucketCore,
    private readonly writer: Writer,
    private readonly rebuilder: Rebuilder,
    private readonly mayWrite: () => boolean,
  ) {}

  start(): void {
    const { scope } = this.core;
    scope.run(() => this.purgeAndCompact());
    scope.run(() => this.expire());
  }

  /** Asks for a pass that deletes the records which the bucket does not own, and returns its number. */
  purge(): number {
    this.purgesWanted++;
    this.core.scope.notify();
    return this.purgesWanted;
  }

  /** Whether that pass has ended, and its deletes are committed. */
  hasPurged(pass: number): boolean {
    return this.purgesDone >= pass;
  }

  /** One task does both, because compaction would move records behind the purge's back. */
  private async purgeAndCompact(): Promise<void> {
    const { core } = this;
    for (;;) {
      if (!(await core.scope.within(TICK_MS, () => !this.hasPurged(this.purgesWanted)))) {
        await this.compact();
        continue;
      }
      const pass = this.purgesWanted;
      await this.removeAll((record) => !core.ownership.owns(core.placementHash(record.key)), false);
      await core.secured();
      this.purgesDone = pass;
      core.host.reportSoon();
      core.wake();
    }
  }

  private async expire(): Promise<void> {
    const { core, writer } = this;
    for (;;) {
      await core.scope.until(() => writer.mayExpire);
      writer.mayExpire = false;
      const compactions = this.compactions;
      await this.removeAll((record) => {
        // A copy of another bucket's record goes when that bucket says so.
        const expired =
          record.isExpired(core.host.runtime.clock.wallMs()) && core.ownership.serves(core.placementHash(record.key));
        writer.mayExpire ||= !expired && record.expiresAtMs !== 0;
        return expired;
      }, true);
      writer.mayExpire ||= compactions !== this.compactions;
      await core.scope.sleep(TICK_MS);
    }
  }

  /** A pass for expiry is leisurely: it rests after each slice in which it found little. */
  private async removeAll(isDoomed: (record: StoredRecord) => boolean, leisurely: boolean): Promise<void> {
    const { store, scope, site, pacing } = this.core;
    for (let rank = 0; rank !== NO_RANK; ) {
      await this.turn();
      const stepBytes = leisurely ? sliceBytesOf(site) : pacing.stepBytes(sliceBytesOf(site));
      let bytes = 0;
      let removedBytes = 0;
      rank = store.directory.nextUsed(rank);
      for (; rank !== NO_RANK && bytes < stepBytes; rank = store.directory.nextUsed(rank + 1)) {
        const record = store.soundRecordAt(rank);
        if (record === undefined && !leisurely) break;
        bytes += slotBytesOf(rank);
        if (record === undefined || !isDoomed(record)) continue;
        if (leisurely) this.writer.remove(rank);
        else this.writer.disown(rank);
        removedBytes += slotBytesOf(rank);
      }
      const missing = !leisurely && rank !== NO_RANK && store.isMissing(rank) ? [rank] : [];
      if (missing.length > 0) await scope.retry(() => this.rebuilder.recover(missing, HOLD_MS));
      if (leisurely && removedBytes < bytes / 4) await scope.sleep(TICK_MS);
    }
    await this.core.committed();
  }

  /** Parity is as long as a group's longest column, so a gap here costs memory there as well. */
  private async compact(): Promise<void> {
    const { directory, pages } = this.core.store;
    for (let sizeClass = 0; sizeClass < CLASS_COUNT; sizeClass++) {
      const gaps = directory.spanOf(sizeClass) - directory.countOf(sizeClass);
      if (gaps === 0 || gaps < Math.max(pages.slotsPerPage(sizeClass), directory.countOf(sizeClass) / 8)) continue;
      do await this.turn();
      while (this.compactSlice(sizeClass));
    }
  }

  /** Moves the highest records into the lowest gaps. Returns whether to go on. */
  private compactSlice(sizeClass: number): boolean {
    const { store, log, site, pacing } = this.core;
    const { directory } = store;
    // A split that copies goes through the ranks in order, and would miss a record that moves down.
    if (this.writer.mirror !== undefined) return false;
    this.compactions++;
    const stepBytes = pacing.stepBytes(sliceBytesOf(site));
    for (let bytes = 0; bytes < stepBytes; bytes += slotBytesOf(rankOf(sizeClass, 0))) {
      if (directory.spanOf(sizeClass) === directory.countOf(sizeClass)) return false;
      const rank = rankOf(sizeClass, directory.spanOf(sizeClass) - 1);
      const record = store.soundRecordAt(rank);
      if (record === undefined) return false;
      const hash = directory.hashAt(rank);
      const moved = Buffer.from(record.whole);
      store.remove(rank, log.changes);
      store.put(NO_RANK, hash, moved, log.changes);
    }
    return true;
  }

  private async turn(): Promise<void> {
    const { scope, host } = this.core;
    await scope.guard(yieldTurn(host.runtime.clock));
    await this.core.committed();
    await scope.until(this.mayWrite);
  }
}
