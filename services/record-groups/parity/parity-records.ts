import { unavailable } from '../../../lib/errors';
import type { ParityUpdate, WriteOutcome } from '../../../lib/messages';
import { encodeGroupKey, parityAddressOf, stampIn, updatedParity } from '../../../lib/record-groups';
import { encodeRecord, NO_RANK, type StoredRecord } from '../../../lib/storage';
import type { BucketCore, BucketParts } from '../../data-bucket';
import { addTo, laneCountOf } from '../files';

/** Is told of each update that is applied to one of the groups that it watches. */
export interface Watcher {
  applied(lane: number, update: ParityUpdate): void;
}

interface Found {
  key: Buffer;
  hash: number;
  rank: number;
}

/** The records of a bucket of the parity file, by group key. */
export class ParityRecords {
  readonly watchers = new Set<Watcher>();
  private readonly core: BucketCore;

  constructor(private readonly parts: BucketParts) {
    this.core = parts.core;
  }

  /** Throws if it is damaged: the bucket is then rebuilt whole. */
  recordAt(rank: number): StoredRecord {
    const record = this.core.store.soundRecordAt(rank);
    if (record !== undefined) return record;
    this.core.condemn('a parity record fails its checksum');
    throw unavailable(`${this.core.name} is damaged`);
  }

  /** Valid until the record changes. */
  valueOf(groupKey: number): Buffer | undefined {
    const { rank } = this.find(groupKey);
    return rank === NO_RANK ? undefined : this.core.store.recordAt(rank).value;
  }

  /**
   * Applies one lane's batch, a group at a time, so that what a batch repeats never shows. Returns false if a member
   * is not left as the batch says: a batch reaches at least as far as any before it, so one side has lost a write.
   */
  apply(lane: number, updates: ParityUpdate[]): boolean {
    const byGroup = new Map<number, ParityUpdate[]>();
    for (const update of updates) addTo(byGroup, update.groupKey, update);
    let agrees = true;
    for (const [groupKey, ofGroup] of byGroup) {
      const changes = ofGroup.filter(({ difference }) => difference.length > 0);
      // A rank that has come free may have been taken again.
      const expected = changes.at(-1)?.after ?? 0;
      const stamp = changes.length === 0 ? 0 : this.change(groupKey, lane, changes);
      agrees &&= expected === 0 || expected === stamp;
      for (const { outcome, keyHash } of ofGroup)
        if (outcome) this.recordOutcome(outcome, parityAddressOf(groupKey), keyHash);
    }
    return agrees;
  }

  private find(groupKey: number): Found {
    const { core } = this;
    const key = encodeGroupKey(groupKey);
    const hash = core.indexHash(key);
    const rank = core.store.find(key, hash);
    if (rank !== NO_RANK && core.store.isMissing(rank)) this.recordAt(rank);
    return { key, hash, rank };
  }

  /** Returns the member's stamp afterwards. */
  private change(groupKey: number, lane: number, changes: ParityUpdate[]): number {
    const { core, writer } = this.parts;
    const { key, hash, rank } = this.find(groupKey);
    const old = rank === NO_RANK ? undefined : core.store.recordAt(rank).value;
    let value = old;
    for (const update of changes) {
      if (update.before !== stampIn(value, lane)) continue;
      value = updatedParity(value, laneCountOf(core), lane, update);
      for (const watcher of this.watchers) watcher.applied(lane, update);
    }
    const stamp = stampIn(value, lane);
    if (value === old) return stamp;
    if ((value?.length ?? 0) > (old?.length ?? 0)) core.inserts++;
    if (value === undefined) writer.remove(rank);
    else writer.put(rank, hash, key, encodeRecord(key, value, 0, 0), false);
    return stamp;
  }

  private recordOutcome(given: WriteOutcome, hash: number, keyHash: number): void {
    const { writer } = this.parts;
    const { clientId, settledBelow, sequence, firstSentMs, code, version, number } = given;
    const outcome = { sequence, firstSentMs, code, version, number, hash, keyHash };
    writer.recordOutcome(clientId, settledBelow, outcome);
    writer.mirror?.writeEnded(clientId, settledBelow, outcome);
  }
}
