import { multiplyAdd } from '../../../../coding';
import type { BucketCore, BucketParts } from '../../../../engine/bucket';
import { sliceBytesOf } from '../../../../engine/host';
import { encodeRecord, NO_RANK, type StoredRecord } from '../../../../engine/storage';
import { unavailable } from '../../../../errors';
import type { ParityUpdate, WriteOutcome } from '../../../../messages';
import { encodeGroupKey, parityAddressOf, stampIn, updatedParity } from '../../records';
import { addTo, laneCountOf } from '../files';

/** A short update rewrites a whole parity record, which is as long as the longest member. */
const SLICES_PER_TURN = 4;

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
  /** Of the parity records that updates have come to. */
  private handledBytes = 0;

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
   * Applies groups of one lane's batch, and takes them off the list. Each goes in one step, so that what a batch
   * repeats never shows. Returns false if a member is not left as the batch says: a batch reaches at least as far as
   * any before it, so one side has lost a write.
   */
  applySome(lane: number, groups: ParityUpdate[][]): boolean {
    const limit = this.handledBytes + SLICES_PER_TURN * sliceBytesOf(this.core.site);
    let count = 0;
    let agrees = true;
    while (count < groups.length && this.handledBytes < limit)
      agrees = this.applyGroup(lane, groups[count++]) && agrees;
    groups.splice(0, count);
    return agrees;
  }

  /** Whether applying a group's updates would change nothing. */
  hasAll(lane: number, updates: ParityUpdate[]): boolean {
    const { outcomes } = this.core.log.ledger;
    const last = updates.findLast(({ difference }) => difference.length > 0);
    const isKnown = (it: WriteOutcome): boolean => outcomes.lookUp(it.clientId, it.sequence, it.firstSentMs) !== 'new';
    const hasChanges = last === undefined || stampIn(this.valueOf(last.groupKey), lane) === last.after;
    return hasChanges && updates.every(({ outcome }) => outcome === undefined || isKnown(outcome));
  }

  private applyGroup(lane: number, updates: ParityUpdate[]): boolean {
    const [{ groupKey }] = updates;
    const changes = updates.filter(({ difference }) => difference.length > 0);
    // A rank that has come free may have been taken again.
    const expected = changes.at(-1)?.after ?? 0;
    const stamp = changes.length === 0 ? 0 : this.change(groupKey, lane, changes);
    for (const { outcome, keyHash } of updates)
      if (outcome) this.recordOutcome(outcome, parityAddressOf(groupKey), keyHash);
    return expected === 0 || expected === stamp;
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
    const due: ParityUpdate[] = [];
    let stamp = stampIn(old, lane);
    for (const update of changes) {
      if (update.before !== stamp) continue;
      due.push(update);
      stamp = update.after;
      for (const watcher of this.watchers) watcher.applied(lane, update);
    }
    const value = due.length === 0 ? old : updatedParity(old, laneCountOf(core), lane, joined(due));
    this.handledBytes += Math.max(old?.length ?? 0, value?.length ?? 0);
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

export function byGroup(updates: ParityUpdate[]): ParityUpdate[][] {
  const groups = new Map<number, ParityUpdate[]>();
  for (const update of updates) addTo(groups, update.groupKey, update);
  return [...groups.values()];
}

/** One update with the effect of several in a row. */
function joined(updates: ParityUpdate[]): ParityUpdate {
  if (updates.length === 1) return updates[0];
  const sum = Buffer.alloc(updates.reduce((most, { difference }) => Math.max(most, difference.length), 0));
  for (const { difference } of updates) multiplyAdd(1, difference, 0, sum, 0, difference.length);
  return { ...updates[updates.length - 1], before: updates[0].before, difference: sum };
}
