import { TICK_MS } from '../../../cluster';
import { sliceBytesOf } from '../../../engine/host';
import { CLASS_COUNT, rankOf, StoredRecord, slotBytesOf } from '../../../engine/storage';
import { MAX_EXPIRY_MS } from '../../../limits';
import type { KeySpan } from '../../../messages';
import { overlapOf, restOf, type TreeNode, VERSIONS_PER_MS } from '../tree';
import type { TreeCore } from './core';
import type { Feeds } from './feeds';
import type { Inflow } from './inflow';
import { isTombstone, type SortedRecords, tombstoneOf } from './sorted-records';

/** How late a write may arrive. A tombstone is kept at least that long. */
export const WRITE_LIFETIME_MS = 120_000;
/** Each step costs a write to disk, and a pass over the bucket. */
const HORIZON_STEP_MS = 10_000;

/** The date of the newest tombstone, and when on the monotonic clock it was first seen. */
interface Sighting {
  dateMs: number;
  seenMs: number;
}

/**
 * Turns expired records into tombstones, collects tombstones, and closes the gaps.
 *
 * A tombstone may go once no older write can reach either copy. Each buddy has a *horizon*, before which it takes no
 * writes, and tells the other by its feed, after all the writes that it did take. A buddy that has heard the other's
 * horizon, and has heard that its own was heard, collects below the lower of the two. A buddy that is away holds this up.
 */
export class Sweeper {
  /** The horizon that the disk has. */
  private horizonMs = 0;
  private raisedMs = Number.NEGATIVE_INFINITY;
  /** One a tick at most, and none older than a write's lifetime. */
  private readonly sightings: Sighting[] = [];
  /** The date of the newest tombstone that has been here for a write's lifetime; 0 if none has. */
  private agedMs = 0;
  private readonly announced = new WeakMap<object, number>();

  constructor(
    private readonly core: TreeCore,
    private readonly records: SortedRecords,
    private readonly feeds: Feeds,
    private readonly inflow: Inflow,
  ) {}

  async run(): Promise<void> {
    const { core, records } = this;
    this.horizonMs = core.log.ledger.outcomes.horizonMs;
    for (;;) {
      await core.scope.sleep(TICK_MS);
      this.ageTombstones();
      await this.raiseHorizon();
      const isDue = records.tallies.some(
        ({ leaf, oldestTombstone }) => oldestTombstone < this.collectableAt(leaf) * VERSIONS_PER_MS,
      );
      if (isDue || records.mayExpire) await this.sweep();
      await this.compact();
    }
  }

  /** Also shows a connection that has died without a word. */
  tick(): void {
    for (const outlet of this.feeds.outlets) {
      const heardMs = this.inflow.from(outlet.feed.peer.groupNumber)?.horizonMs ?? 0;
      const { connection } = outlet.feed;
      const isIdle = connection !== undefined && connection.acknowledged === connection.sent;
      const isNews = heardMs + this.horizonMs !== this.announced.get(outlet);
      if (!this.feeds.passesOf(outlet)?.areDone || !(isIdle || isNews)) continue;
      this.announced.set(outlet, heardMs + this.horizonMs);
      outlet.feed.flush({ horizonMs: this.horizonMs, heardMs });
    }
  }

  /** Age is measured on the monotonic clock, so that a wall clock which jumps ahead makes no tombstone old. */
  private ageTombstones(): void {
    const { sightings } = this;
    const nowMs = this.core.clock.nowMs();
    const dateMs = this.records.newestTombstoneMs;
    if (dateMs > (sightings.at(-1)?.dateMs ?? this.agedMs)) sightings.push({ dateMs, seenMs: nowMs });
    while (sightings.length > 0 && nowMs - sightings[0].seenMs >= WRITE_LIFETIME_MS) {
      this.agedMs = sightings[0].dateMs;
      sightings.shift();
    }
  }

  /**
   * No further than the aged tombstones need, and behind the wall clock, so that one delete from the future does not
   * shut out the other writers. A buddy's horizon is taken over, so the whole table comes to have about the same.
   *
   * Once the clock has been set back behind the horizon, writers date their writes by the horizon. For their tombstones
   * to go it must move on, which it does at half the speed of time, so that the clock catches up.
   */
  private wantedHorizon(): number {
    const { clock, log } = this.core;
    const { horizonMs } = log.ledger.outcomes;
    const wallMs = clock.wallMs();
    const limitMs = horizonMs > wallMs ? horizonMs + HORIZON_STEP_MS / 2 : wallMs - WRITE_LIFETIME_MS;
    const neededMs = this.agedMs === 0 ? 0 : this.agedMs + 1;
    const ofBuddies = this.feeds.outlets.map(({ feed }) => this.inflow.from(feed.peer.groupNumber)?.horizonMs ?? 0);
    return Math.max(horizonMs, Math.min(limitMs, neededMs), Math.min(Math.max(...ofBuddies), MAX_EXPIRY_MS));
  }

  private async raiseHorizon(): Promise<void> {
    const { core } = this;
    const { outcomes } = core.log.ledger;
    const wantedMs = this.wantedHorizon();
    if (wantedMs <= this.horizonMs || core.clock.nowMs() - this.raisedMs < HORIZON_STEP_MS) return;
    outcomes.merge([], wantedMs);
    core.log.touch();
    await core.committed();
    this.horizonMs = wantedMs;
    this.raisedMs = core.clock.nowMs();
  }

  /** Nothing is collected while a third bucket has the leaf, since that may have writes which neither buddy has. */
  private collectableAt(leaf: TreeNode): number {
    const { core, feeds } = this;
    const buddy = leaf.buckets.find((bucket) => bucket !== core.number) ?? 0;
    const inlet = this.inflow.from(buddy);
    const isMoving = leaf.buckets.some((bucket) => core.site.table.groups[bucket].followers.length > 0);
    const isShared = leaf.children !== undefined || leaf.parent?.split !== undefined || isMoving;
    if (isShared || !core.isInService || !inlet?.hasPassed || !feeds.hasPassedTo(buddy)) return 0;
    return Math.min(inlet.horizonMs, inlet.heardMs);
  }

  private async sweep(): Promise<void> {
    const { core, records } = this;
    records.mayExpire = false;
    for (const tally of records.tallies) tally.oldestTombstone = Infinity;
    for (let rest: KeySpan | undefined = core.held; rest !== undefined; ) {
      const { ranks, covered } = records.slice(overlapOf(rest, core.held));
      const swept = this.sweepSlice(ranks);
      rest = ranks.length === 0 ? undefined : restOf(rest, covered, false);
      await core.turn();
      if (rest !== undefined && swept < ranks.length / 4) await core.scope.sleep(TICK_MS / 5);
    }
  }

  /** Returns how many records it has changed. */
  private sweepSlice(ranks: number[]): number {
    const { core, records } = this;
    const wallMs = core.clock.wallMs();
    const limits = new Map(core.leaves.map((leaf) => [leaf, this.collectableAt(leaf) * VERSIONS_PER_MS]));
    let swept = 0;
    for (const rank of ranks) {
      if (records.store.recordAt(rank).expiresAtMs === 0) continue;
      const record = records.recordAt(rank);
      if (!record.isExpired(wallMs)) records.mayExpire = true;
      else if (!isTombstone(record)) swept += records.merge(new StoredRecord(tombstoneOf(record.key, record.version)));
      else if (record.version < (limits.get(core.tree.leafFor(record.key)) ?? 0)) {
        records.remove(rank);
        core.host.metrics.collectedTombstones.inc();
        swept++;
      } else records.keepTombstone(record);
    }
    return swept;
  }

  /** Moves the highest records into the lowest gaps, so that pages come free. */
  private async compact(): Promise<void> {
    const { core, records } = this;
    const { directory, pages } = records.store;
    for (let sizeClass = 0; sizeClass < CLASS_COUNT; sizeClass++) {
      const gaps = (): number => directory.spanOf(sizeClass) - directory.countOf(sizeClass);
      if (gaps() === 0 || gaps() < Math.max(pages.slotsPerPage(sizeClass), directory.countOf(sizeClass))) continue;
      for (let bytes = 0; gaps() > 0; bytes += slotBytesOf(rankOf(sizeClass, 0))) {
        const rank = rankOf(sizeClass, directory.spanOf(sizeClass) - 1);
        const moved = new StoredRecord(Buffer.from(records.recordAt(rank).whole));
        records.remove(rank);
        records.merge(moved);
        if (bytes < sliceBytesOf(core.site)) continue;
        bytes = 0;
        await core.turn();
      }
    }
  }
}
