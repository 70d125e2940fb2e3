import type { BucketCore, Grouping } from '../../../../engine/bucket';
import type { Outcome } from '../../../../engine/column';
import { encodeRecord, NO_RANK, StoredRecord } from '../../../../engine/storage';
import { type ParityUpdate, ResultCode } from '../../../../messages';
import { groupKeyOf, isGroupKey, MAX_RANK } from '../../records';
import type { GroupRanks } from './group-ranks';
import type { ParityFeed } from './parity-feed';
import { blankUpdate, updateBetween } from './updates';

/** Turns a primary bucket's writes into updates of the parity file. Records that only change buckets make none. */
export class RecordGrouping implements Grouping {
  /** By how many records deletes have outrun inserts, at the most, since this was last set to 0. */
  thinning = 0;
  private lastUpdate: ParityUpdate | undefined;
  /** The index hashes of keys that may be in two record groups until a delta is committed. */
  private readonly doubled = new Set<number>();
  private doubledUntil = 0;

  constructor(
    private readonly core: BucketCore,
    private readonly feed: ParityFeed,
    private readonly ranks: GroupRanks,
  ) {}

  newGroupKey(recordBytes: number): number | undefined {
    const groupKey = this.ranks.lowestFree(recordBytes);
    if (groupKey !== undefined) this.ranks.take(groupKey);
    return groupKey;
  }

  /** Two parity buckets take their updates in no set order, and a failure may leave one without the other. */
  isUnsettled(hash: number, rank: number): boolean {
    this.forgetSettledDoubles();
    return rank === NO_RANK ? this.core.log.pendingFor(hash) !== 0 : this.doubled.has(hash);
  }

  updateFor(hash: number, before: StoredRecord | undefined, after: StoredRecord | undefined): ParityUpdate {
    this.thinning = Math.max(0, this.thinning + Number(after === undefined) - Number(before === undefined));
    return updateBetween(this.core, hash, before, after);
  }

  submit(update: ParityUpdate): void {
    this.lastUpdate = update;
    this.feed.submit(update);
  }

  /** An outcome goes with its change. One without a change follows the key's earlier writes to their parity record. */
  writeEnded(clientId: string, settledBelow: number, outcome: Outcome, rank: number): void {
    const { sequence, firstSentMs, code, version, number, hash } = outcome;
    if (code !== ResultCode.OK) {
      const anyGroupKey = groupKeyOf(0, 0, 1 + ((hash >>> 8) % MAX_RANK));
      this.submit(blankUpdate(rank === NO_RANK ? anyGroupKey : this.core.store.recordAt(rank).groupKey, hash));
    }
    if (this.lastUpdate !== undefined)
      this.lastUpdate.outcome = { clientId, settledBelow, sequence, firstSentMs, code, version, number };
    this.lastUpdate = undefined;
  }

  /** A bucket that has merged and split off again gets back the records that it once gave ranks to. */
  recordArrived({ groupKey }: StoredRecord): void {
    if (isGroupKey(groupKey) && this.ranks.isOwn(groupKey)) this.ranks.take(groupKey);
  }

  updatesArrived(updates: ParityUpdate[], attempt: number): void {
    for (const update of updates) this.feed.inherit({ ...update, attempt });
  }

  mayHandOver(durableThrough: number, sentThrough: number): boolean {
    return this.core.log.durable >= durableThrough && this.feed.hasSentThrough(sentThrough);
  }

  /** Moves a sound record, with no write pending, to another group. It joins that one before it leaves its own. */
  regroup(rank: number, groupKey: number): void {
    const { core, feed } = this;
    const { store, log } = core;
    const hash = store.directory.hashAt(rank);
    const old = store.recordAt(rank);
    const moved = encodeRecord(old.key, old.value, old.version, old.expiresAtMs, groupKey);
    this.ranks.take(groupKey);
    feed.submit(updateBetween(core, hash, undefined, new StoredRecord(moved)));
    feed.submit({ ...updateBetween(core, hash, old, undefined), follows: true });
    store.put(rank, hash, moved, log.changes);
    this.noteDoubled(hash);
  }

  /** Call when the latest delta takes a key out of one of two groups. */
  noteDoubled(hash: number): void {
    this.forgetSettledDoubles();
    this.doubled.add(hash);
    this.doubledUntil = this.core.log.latest;
  }

  private forgetSettledDoubles(): void {
    if (this.doubled.size > 0 && this.doubledUntil <= this.core.log.ledger.committed) this.doubled.clear();
  }
}
