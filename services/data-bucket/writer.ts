import type { Outcome } from '../../lib/column';
import { NO_RANK, slotBytesOf } from '../../lib/storage';
import type { BucketCore } from './core';

/** Is told of each write, while a split or a merge copies the bucket. */
export interface Mirror {
  /** Too far behind to take more. */
  readonly isFull: boolean;
  /** A node whose memory budget keeps the heir from growing. */
  readonly fullNode: string | undefined;
  /** `replacedBytes` is what the key held before, which the change costs the heir as well. */
  recordChanged(key: Buffer, record: Buffer | undefined, replacedBytes: number): void;
  writeEnded(clientId: string, settledBelow: number, outcome: Outcome): void;
}

/** The one way to change what a key holds, so that the log, waiting reads and a split all learn of it. */
export class Writer {
  mirror: Mirror | undefined;
  /** Some record may have an expiry. True at first, because the records may come from elsewhere. */
  mayExpire = true;

  constructor(private readonly core: BucketCore) {}

  get isFull(): boolean {
    return this.core.log.isFull || this.mirror?.isFull === true;
  }

  nextVersion(): number {
    const { log, site } = this.core;
    log.ledger.lastVersion = Math.max(log.ledger.lastVersion, site.table.versionFloor) + 1;
    return log.ledger.lastVersion;
  }

  /** Keeps new versions above one that was given out elsewhere. */
  noteVersion(version: number): void {
    const { ledger } = this.core.log;
    ledger.lastVersion = Math.max(ledger.lastVersion, version);
  }

  put(oldRank: number, hash: number, key: Buffer, record: Buffer, expires: boolean): void {
    const { store, log } = this.core;
    store.put(oldRank, hash, record, log.changes);
    log.markPending(hash);
    this.mayExpire ||= expires;
    this.mirror?.recordChanged(key, record, oldRank === NO_RANK ? 0 : slotBytesOf(oldRank));
  }

  /** For a slot that has just been found sound. */
  remove(rank: number): void {
    const { store, log } = this.core;
    const hash = store.directory.hashAt(rank);
    const key = this.mirror && Buffer.from(store.recordAt(rank).key);
    store.remove(rank, log.changes);
    log.markPending(hash);
    if (key !== undefined) this.mirror?.recordChanged(key, undefined, slotBytesOf(rank));
  }

  recordOutcome(clientId: string, settledBelow: number, outcome: Outcome): void {
    const { log } = this.core;
    log.ledger.outcomes.record(clientId, settledBelow, outcome);
    log.changes.addOutcome(clientId, settledBelow, outcome);
  }
}
