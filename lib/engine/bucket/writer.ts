import type { ParityUpdate } from '../../messages';
import type { Outcome } from '../column';
import { NO_RANK, StoredRecord, slotBytesOf } from '../storage';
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
  /** Returns whether the heir is to send the update in the donor's place. It follows the write that it is for. */
  takes(update: ParityUpdate): boolean;
  /** The last delta whose writes the heir has committed. */
  readonly acknowledged: number;
}

/** Keeps a parity file in step with a primary bucket (LH*g). */
export interface Grouping {
  /** Undefined if the bucket has no rank left. */
  newGroupKey(recordBytes: number): number | undefined;
  /** Whether a write must wait for an earlier one, which has gone to another parity record. */
  isUnsettled(hash: number, rank: number): boolean;
  updateFor(hash: number, before: StoredRecord | undefined, after: StoredRecord | undefined): ParityUpdate;
  submit(update: ParityUpdate): void;
  /** `rank` is where the write found its key. */
  writeEnded(clientId: string, settledBelow: number, outcome: Outcome, rank: number): void;
  recordArrived(record: StoredRecord): void;
  updatesArrived(updates: ParityUpdate[], attempt: number): void;
  /** Whether a delta is on this node's disk, and the parity file has all updates up to it that an heir has not taken. */
  mayHandOver(durableThrough: number, sentThrough: number): boolean;
}

/** The one way to change what a key holds, so that the log, waiting reads and a split all learn of it. */
export class Writer {
  mirror: Mirror | undefined;
  grouping: Grouping | undefined;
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
    const { grouping } = this;
    const before = grouping && oldRank !== NO_RANK ? this.core.store.recordAt(oldRank) : undefined;
    const update = grouping?.updateFor(hash, before, new StoredRecord(record));
    this.fillSlot(oldRank, hash, key, record, expires);
    if (update !== undefined) grouping?.submit(update);
  }

  /** For a slot that has just been found sound. */
  remove(rank: number): void {
    const { store } = this.core;
    const update = this.grouping?.updateFor(store.directory.hashAt(rank), store.recordAt(rank), undefined);
    this.disown(rank);
    if (update !== undefined) this.grouping?.submit(update);
  }

  /** Like put, for a record that only changes buckets. */
  inherit(oldRank: number, hash: number, record: StoredRecord): void {
    this.fillSlot(oldRank, hash, record.key, record.bytes, record.expiresAtMs !== 0);
    this.grouping?.recordArrived(record);
  }

  /** Like remove, for a record that another bucket answers for. */
  disown(rank: number): void {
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

  private fillSlot(oldRank: number, hash: number, key: Buffer, record: Buffer, expires: boolean): void {
    const { store, log } = this.core;
    store.put(oldRank, hash, record, log.changes);
    log.markPending(hash);
    this.mayExpire ||= expires;
    this.mirror?.recordChanged(key, record, oldRank === NO_RANK ? 0 : slotBytesOf(oldRank));
  }
}
