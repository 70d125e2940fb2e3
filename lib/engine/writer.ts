// Applies what a command has decided. It is the one way to change what a key holds, so that the log, the reads that
// must wait and the change feed all learn of it. A scheme that must do more for each write extends it.

import type { NewRecord } from '../commands';
import type { Outcome } from './column';
import type { DataBucket } from './data-bucket';
import { encodeRecord, HEADER_BYTES, NO_RANK, type StoredRecord, slotBytesOf } from './storage';

/** Where a key is in its bucket. */
export interface Slot {
  key: Buffer;
  indexHash: number;
  /** NO_RANK if the key is absent. */
  rank: number;
}

export class Writer {
  constructor(protected readonly bucket: Pick<DataBucket, 'store' | 'log' | 'feed' | 'site'>) {}

  get isFull(): boolean {
    const { log, feed } = this.bucket;
    return log.isFull || feed.mirror?.isFull === true;
  }

  /** Above every version that a key of this bucket has had. */
  get nextVersion(): number {
    const { log, site } = this.bucket;
    return Math.max(log.ledger.lastVersion, site.table.versionFloor) + 1;
  }

  /** Keeps new versions above one that has been given out, here or elsewhere. */
  noteVersion(version: number): void {
    const { ledger } = this.bucket.log;
    ledger.lastVersion = Math.max(ledger.lastVersion, version);
  }

  /** Whether a write to the key must wait until an earlier one is committed. */
  mustWait(_slot: Slot): boolean {
    return false;
  }

  /** Returns false, with the key unchanged, if the bucket has no slot left for such a record. */
  write(slot: Slot, fields: NewRecord): boolean {
    const record = this.encode(slot, fields);
    if (record === undefined) return false;
    this.noteVersion(fields.version);
    this.put(slot, record);
    return true;
  }

  /** Stores an encoded record, and returns its rank. `isMove`: it has come from another bucket. */
  put({ key, indexHash, rank }: Slot, record: Buffer, isMove = false): number {
    const { store, log, feed } = this.bucket;
    const newRank = store.put(rank, indexHash, record, log.changes);
    log.markPending(indexHash);
    if (feed.isFollowed) feed.publish({ key, record, replacedBytes: rank === NO_RANK ? 0 : slotBytesOf(rank), isMove });
    return newRank;
  }

  /** For a slot that has just been found sound. `isMove`: another bucket answers for the record. */
  remove(rank: number, isMove = false): void {
    const { store, log, feed } = this.bucket;
    const indexHash = store.directory.hashAt(rank);
    const key = feed.isFollowed ? Buffer.from(store.recordAt(rank).key) : undefined;
    store.remove(rank, log.changes);
    log.markPending(indexHash);
    if (key !== undefined) feed.publish({ key, record: undefined, replacedBytes: slotBytesOf(rank), isMove });
  }

  /** Moves a sound record to the lowest free slot, and returns that. No key changes, so no read waits for it. */
  relocate(rank: number, record: StoredRecord): number {
    const { store, log } = this.bucket;
    const [indexHash, moved] = [store.directory.hashAt(rank), Buffer.from(record.whole)];
    store.remove(rank, log.changes);
    return store.put(NO_RANK, indexHash, moved, log.changes);
  }

  /** Call after each write of a client, with the rank at which it found its key. */
  endWrite(clientId: string, settledBelow: number, outcome: Outcome, _rank: number): void {
    this.recordOutcome(clientId, settledBelow, outcome);
    this.bucket.feed.mirror?.writeEnded(clientId, settledBelow, outcome);
  }

  recordOutcome(clientId: string, settledBelow: number, outcome: Outcome): void {
    const { log } = this.bucket;
    log.ledger.outcomes.record(clientId, settledBelow, outcome);
    log.changes.addOutcome(clientId, settledBelow, outcome);
  }

  protected encode({ key }: Slot, { value, version, expiresAtMs }: NewRecord): Buffer | undefined {
    const hasRoom = this.bucket.store.hasRoomFor(HEADER_BYTES + key.length + value.length);
    return hasRoom ? encodeRecord(key, value, version, expiresAtMs) : undefined;
  }
}
