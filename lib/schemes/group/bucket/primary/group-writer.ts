import type { NewRecord } from '../../../../commands';
import { type Slot, Writer } from '../../../../engine';
import type { Outcome } from '../../../../engine/column';
import { encodeRecord, GROUP_KEY_BYTES, HEADER_BYTES, NO_RANK, StoredRecord } from '../../../../engine/storage';
import { type ParityUpdate, ResultCode } from '../../../../messages';
import { groupKeyOf, isGroupKey, MAX_RANK } from '../../records';
import type { Uses } from '../files';
import type { GroupRanks } from './group-ranks';
import type { UpdateQueue } from './update-queue';
import { blankUpdate, updateBetween } from './updates';

/** Turns a primary bucket's writes into updates of the parity file. Records that only change buckets make none. */
export class GroupWriter extends Writer {
  /** By how many records deletes have outrun inserts, at the most, since this was last set to 0. */
  thinning = 0;
  private lastUpdate: ParityUpdate | undefined;
  /** The index hashes of keys that may be in two record groups until a delta is committed. */
  private readonly doubled = new Set<number>();
  private doubledUntil = 0;

  constructor(
    protected override readonly bucket: Uses<'feed' | 'log' | 'ownership' | 'store'>,
    private readonly updates: UpdateQueue,
    private readonly ranks: GroupRanks,
  ) {
    super(bucket);
  }

  /** Two parity buckets take their updates in no set order, and a failure may leave one without the other. */
  override mustWait({ indexHash, rank }: Slot): boolean {
    this.forgetSettledDoubles();
    return rank === NO_RANK ? this.bucket.log.pendingFor(indexHash) !== 0 : this.doubled.has(indexHash);
  }

  override put(slot: Slot, record: Buffer, isMove = false): number {
    const after = new StoredRecord(record);
    const update = isMove ? undefined : this.updateFor(slot.indexHash, slot.rank, after);
    const rank = super.put(slot, record, isMove);
    if (update !== undefined) this.submit(update);
    // A bucket that has merged and split off again gets back the records that it once gave ranks to.
    else if (isGroupKey(after.groupKey) && this.ranks.isOwn(after.groupKey)) this.ranks.take(after.groupKey);
    return rank;
  }

  override remove(rank: number, isMove = false): void {
    const update = isMove ? undefined : this.updateFor(this.bucket.store.directory.hashAt(rank), rank, undefined);
    super.remove(rank, isMove);
    if (update !== undefined) this.submit(update);
  }

  /**
   * A write's outcome travels in the update for its change. A write that changed nothing gets a blank update, addressed
   * to the key's own parity record so that it cannot overtake the key's earlier writes.
   */
  override endWrite(clientId: string, settledBelow: number, outcome: Outcome, rank: number): void {
    super.endWrite(clientId, settledBelow, outcome, rank);
    const { sequence, firstSentMs, code, version, number, placementHash: hash } = outcome;
    if (code !== ResultCode.OK) {
      const anyGroupKey = groupKeyOf(0, 0, 1 + ((hash >>> 8) % MAX_RANK));
      this.submit(blankUpdate(rank === NO_RANK ? anyGroupKey : this.bucket.store.recordAt(rank).groupKey, hash));
    }
    if (this.lastUpdate !== undefined)
      this.lastUpdate.outcome = { clientId, settledBelow, sequence, firstSentMs, code, version, number };
    this.lastUpdate = undefined;
  }

  /** Moves a sound record, with no write pending, to another group. It joins that one before it leaves its own. */
  regroup(rank: number, groupKey: number): void {
    const { bucket, updates } = this;
    const { store, log } = bucket;
    const indexHash = store.directory.hashAt(rank);
    const old = store.recordAt(rank);
    const moved = encodeRecord(old.key, old.value, old.version, old.expiresAtMs, groupKey);
    this.ranks.take(groupKey);
    updates.submit(updateBetween(bucket, indexHash, undefined, new StoredRecord(moved)));
    updates.submit({ ...updateBetween(bucket, indexHash, old, undefined), follows: true });
    store.put(rank, indexHash, moved, log.changes);
    this.noteDoubled(indexHash);
  }

  /** Call when the latest delta takes a key out of one of two groups. */
  noteDoubled(indexHash: number): void {
    this.forgetSettledDoubles();
    this.doubled.add(indexHash);
    this.doubledUntil = this.bucket.log.latest;
  }

  /** A record stays in its group, and a new one takes the lowest free rank. */
  protected override encode({ key, rank }: Slot, { value, version, expiresAtMs }: NewRecord): Buffer | undefined {
    const { store } = this.bucket;
    const length = HEADER_BYTES + key.length + value.length + GROUP_KEY_BYTES;
    const groupKey = rank === NO_RANK ? this.ranks.lowestFree(length) : store.recordAt(rank).groupKey;
    if (groupKey === undefined || !store.hasRoomFor(length)) return undefined;
    if (rank === NO_RANK) this.ranks.take(groupKey);
    return encodeRecord(key, value, version, expiresAtMs, groupKey);
  }

  /** Call before the slot changes. */
  private updateFor(indexHash: number, rank: number, after: StoredRecord | undefined): ParityUpdate {
    const before = rank === NO_RANK ? undefined : this.bucket.store.recordAt(rank);
    this.thinning = Math.max(0, this.thinning + Number(after === undefined) - Number(before === undefined));
    return updateBetween(this.bucket, indexHash, before, after);
  }

  private submit(update: ParityUpdate): void {
    this.lastUpdate = update;
    this.updates.submit(update);
  }

  private forgetSettledDoubles(): void {
    if (this.doubled.size > 0 && this.doubledUntil <= this.bucket.log.ledger.committed) this.doubled.clear();
  }
}
