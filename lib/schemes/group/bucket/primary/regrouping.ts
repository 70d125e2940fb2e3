// Keeps record groups full after deletes (LH*g §4.3). Nothing here starts from a split.

import { dataSite, ownsKeys, targetOf } from '../../../../cluster';
import { HASH_END } from '../../../../engine/storage';
import { LhstarError } from '../../../../errors';
import { SplitPhase } from '../../../../messages';
import { PrimaryFileRpc } from '../../../../rpc/services';
import { bandOf, bucketGroupOf, groupRankOf, isGroupKey } from '../../records';
import { addTo, laneCountOf, sliceFrom, type Uses } from '../files';
import type { GroupRanks } from './group-ranks';
import type { GroupWriter } from './group-writer';
import { readStamps } from './stamps';

const MAX_HINTS = 65_536;
const RANKS_PER_QUESTION = 8192;
/** Of a bucket's records: the gaps, and the deletes, at which a pass over it is worth its cost. */
const WORTHWHILE_SHARE = 1 / 8;
const RETRY_MS = 1000;

export class Regrouping {
  /** Ranks of other buckets that have come free here, by the bucket that gave them out. */
  private returning = new Map<number, number[]>();
  /** Own ranks that may be free. With too many to list, and at the start, all may be. */
  private hints: number[] | 'all' = 'all';
  private freedAtLastPass = 0;
  private hasMerged = false;

  constructor(
    private readonly bucket: Uses<'log' | 'ownership' | 'rebuilder' | 'store' | 'writeObstacle'>,
    private readonly ranks: GroupRanks,
    private readonly writer: GroupWriter,
  ) {}

  start(): void {
    this.bucket.scope.run(() => this.tidyForEver());
  }

  /** The parity file has no member of this lane in that group any more. */
  freed(groupKey: number): void {
    const { bucket, ranks, returning } = this;
    const lanes = laneCountOf(bucket);
    const home = bucketGroupOf(groupKey) * lanes + (bucket.number % lanes);
    if (ranks.isOwn(groupKey)) ranks.free(groupKey);
    else if ((returning.get(home)?.length ?? 0) < MAX_HINTS) addTo(returning, home, groupKey);
  }

  hint(groupKeys: number[]): void {
    const { hints } = this;
    const fits = hints !== 'all' && hints.length + groupKeys.length <= 4 * MAX_HINTS;
    this.hints = fits ? hints.concat(groupKeys.filter(isGroupKey)) : 'all';
  }

  update(): void {
    const { inheritance } = this.bucket.ownership;
    this.hasMerged ||= inheritance?.merge === true && inheritance.phase === SplitPhase.SWITCHED;
  }

  /** A hint that is lost costs only a gap, until the bucket next starts or thins out. */
  tick(): void {
    const { host, site } = this.bucket;
    for (const [home, groupKeys] of this.returning) {
      if (!ownsKeys(site.table, home)) continue;
      const peer = dataSite(site.table, home);
      host
        .call(peer.placement, PrimaryFileRpc.returnRanks, { target: targetOf(host.state, peer), groupKeys })
        .catch(() => {});
    }
    this.returning = new Map();
  }

  /** During a handover, the other bucket may still owe the parity file a record with one of these ranks. */
  private get isFit(): boolean {
    const { bucket } = this;
    const { donation, inheritance, isActive } = bucket.ownership;
    const isBusy = [donation, inheritance].some((split) => split !== undefined && split.phase !== SplitPhase.PLACING);
    const isWhole = bucket.isComplete && bucket.rebuilder.isComplete;
    return isActive && !isBusy && isWhole && bucket.writeObstacle() === undefined;
  }

  private get worthwhile(): number {
    return Math.max(1, WORTHWHILE_SHARE * this.bucket.store.directory.records);
  }

  /** Records from other bucket groups are then likely to be nearly alone in their record groups. */
  private get isThinned(): boolean {
    return this.hasMerged || this.writer.thinning >= 2 * this.worthwhile;
  }

  private get hasGaps(): boolean {
    const { ranks, worthwhile } = this;
    return ranks.freed - this.freedAtLastPass >= worthwhile / 2 && ranks.gaps >= worthwhile;
  }

  private async tidyForEver(): Promise<void> {
    const { scope } = this.bucket;
    for (;;) {
      await scope.until(() => (this.hints.length > 0 || this.isThinned || this.hasGaps) && this.isFit);
      // Deletes come in runs, and a record should not move again and again in the course of one.
      await scope.sleep(RETRY_MS);
      try {
        await this.findFreeRanks();
        if (this.isThinned || this.hasGaps) await this.fillGaps();
      } catch (error) {
        if (scope.closed || !(error instanceof LhstarError)) throw error;
        this.hints = 'all';
      }
    }
  }

  /** A hint may be late, and its rank in use again. Only the parity file knows. */
  private async findFreeRanks(): Promise<void> {
    const { hints, ranks } = this;
    this.hints = [];
    let asked: number[] = [];
    for (const groupKey of hints === 'all' || this.isThinned ? ranks.takenKeys() : hints) {
      if (ranks.doubt(groupKey)) asked.push(groupKey);
      if (asked.length < RANKS_PER_QUESTION) continue;
      await this.ask(asked);
      asked = [];
    }
    if (asked.length > 0) await this.ask(asked);
  }

  private async ask(groupKeys: number[]): Promise<void> {
    const { bucket } = this;
    await bucket.committed();
    await bucket.scope.until(() => this.isFit);
    const stamps = await readStamps(bucket, groupKeys);
    // A delete made here frees its rank itself, and must not do so once the rank has been given out again.
    await bucket.committed();
    for (const { groupKey, stamp } of stamps) if (stamp === 0) this.ranks.freeIfDoubted(groupKey);
  }

  /** Moves records with high ranks, and if the bucket has thinned out those of other bucket groups, to low ranks. */
  private async fillGaps(): Promise<void> {
    const { bucket, ranks, isThinned } = this;
    const dense = ranks.takenByBand;
    const isSurplus = (groupKey: number): boolean =>
      ranks.isOwn(groupKey) ? groupRankOf(groupKey) > dense[bandOf(groupKey)] : isThinned;
    if (isThinned) this.writer.thinning = 0;
    this.hasMerged &&= !isThinned;
    this.freedAtLastPass = ranks.freed;
    for (let cursor = 0; cursor < HASH_END; ) {
      await bucket.yieldToCommit();
      await bucket.scope.until(() => this.isFit);
      const slice = sliceFrom(bucket, cursor);
      for (const rank of slice.ranks) this.regroupIf(isSurplus, rank);
      cursor = slice.cursor;
    }
  }

  private regroupIf(isSurplus: (groupKey: number) => boolean, rank: number): void {
    const { bucket, ranks } = this;
    const record = bucket.store.soundRecordAt(rank);
    if (record === undefined || !isSurplus(record.groupKey)) return;
    const isPending = bucket.log.pendingFor(bucket.store.directory.hashAt(rank)) !== 0;
    const lowest = ranks.lowestFree(record.length);
    if (isPending || lowest === undefined || !bucket.ownership.serves(bucket.ownership.hashOf(record.key))) return;
    const isInOwnBand = ranks.isOwn(record.groupKey) && bandOf(lowest) === bandOf(record.groupKey);
    if (!isInOwnBand || lowest < record.groupKey) this.writer.regroup(rank, lowest);
  }
}
