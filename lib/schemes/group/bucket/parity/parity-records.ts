import { multiplyAdd } from '../../../../coding';
import type { Slot } from '../../../../engine';
import { encodeRecord, NO_RANK, type StoredRecord } from '../../../../engine/storage';
import { type LhstarError, unavailable } from '../../../../errors';
import type { ParityUpdate, WriteOutcome } from '../../../../messages';
import { encodeGroupKey, parityAddressOf, stampIn, updatedParity } from '../../records';
import { addTo, laneCountOf, type Uses } from '../files';

/** A short update rewrites a whole parity record, which is as long as the longest member. */
const SLICES_PER_TURN = 4;

/** Is told of each update that is applied to one of the groups that it watches. */
export interface Watcher {
  applied(lane: number, update: ParityUpdate): void;
}

/** The records of a bucket of the parity file, by group key. */
export class ParityRecords {
  readonly watchers = new Set<Watcher>();
  /** Of the parity records that updates have come to. */
  private handledBytes = 0;

  constructor(private readonly bucket: Uses<'log' | 'pacing' | 'store' | 'writer'>) {}

  /** Throws if it is damaged. */
  recordAt(rank: number): StoredRecord {
    const record = this.bucket.store.soundRecordAt(rank);
    if (record === undefined) throw this.giveUp();
    return record;
  }

  /** For a damaged record, since the bucket can only be rebuilt whole. Returns what to tell a caller. */
  giveUp(): LhstarError {
    this.bucket.fail('a parity record fails its checksum');
    return unavailable(`${this.bucket.name} is damaged`);
  }

  /** Valid until the record changes. */
  valueOf(groupKey: number): Buffer | undefined {
    const { rank } = this.find(groupKey);
    return rank === NO_RANK ? undefined : this.bucket.store.recordAt(rank).value;
  }

  /**
   * Applies groups of one lane's batch, and takes them off the list. Each goes in one step, so that what a batch
   * repeats never shows. Returns false if a member is not left as the batch says: a batch reaches at least as far as
   * any before it, so one side has lost a write.
   */
  applySome(lane: number, groups: ParityUpdate[][]): boolean {
    const limit = this.handledBytes + SLICES_PER_TURN * this.bucket.sliceBytes;
    let count = 0;
    let agrees = true;
    while (count < groups.length && this.handledBytes < limit)
      agrees = this.applyGroup(lane, groups[count++]) && agrees;
    groups.splice(0, count);
    return agrees;
  }

  /** Whether applying a group's updates would change nothing. */
  hasAll(lane: number, updates: ParityUpdate[]): boolean {
    const { outcomes } = this.bucket.log.ledger;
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

  private find(groupKey: number): Slot {
    const { bucket } = this;
    const key = encodeGroupKey(groupKey);
    const indexHash = bucket.indexHashOf(key);
    const rank = bucket.store.find(key, indexHash);
    if (rank !== NO_RANK && bucket.store.isMissing(rank)) throw this.giveUp();
    return { key, indexHash, rank };
  }

  /** Returns the member's stamp afterwards. */
  private change(groupKey: number, lane: number, changes: ParityUpdate[]): number {
    const { bucket } = this;
    const slot = this.find(groupKey);
    const { key, rank } = slot;
    const old = rank === NO_RANK ? undefined : bucket.store.recordAt(rank).value;
    const due: ParityUpdate[] = [];
    let stamp = stampIn(old, lane);
    for (const update of changes) {
      if (update.before !== stamp) continue;
      due.push(update);
      stamp = update.after;
      for (const watcher of this.watchers) watcher.applied(lane, update);
    }
    const value = due.length === 0 ? old : updatedParity(old, laneCountOf(bucket), lane, joined(due));
    this.handledBytes += Math.max(old?.length ?? 0, value?.length ?? 0);
    if (value === old) return stamp;
    if ((value?.length ?? 0) > (old?.length ?? 0)) bucket.pacing.countGrowth();
    if (value === undefined) bucket.writer.remove(rank);
    else bucket.writer.put(slot, encodeRecord(key, value, 0, 0));
    return stamp;
  }

  private recordOutcome(given: WriteOutcome, placementHash: number, keyHash: number): void {
    const { clientId, settledBelow, sequence, firstSentMs, code, version, number } = given;
    const outcome = { sequence, firstSentMs, code, version, number, placementHash, keyHash };
    this.bucket.writer.endWrite(clientId, settledBelow, outcome, NO_RANK);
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
