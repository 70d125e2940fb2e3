import { RESTING_PERIOD_TICKS, TICK_MS } from '../../../cluster';
import { type Compactor, compact } from '../../../engine';
import { StoredRecord } from '../../../engine/storage';
import { MAX_EXPIRY_MS } from '../../../limits';
import type { KeySpan } from '../../../messages';
import { overlapOf, restOf, type TreeNode, VERSIONS_PER_MS } from '../tree';
import type { Uses } from './holding';
import type { IncomingStreams } from './incoming-streams';
import type { OutgoingStreams } from './outgoing-streams';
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
 * writes, and tells the other by its stream, after all the writes that it did take. A buddy that has heard the other's
 * horizon, and has heard that its own was heard, collects below the lower of the two. A buddy that is away holds this up.
 */
export class Sweeper {
  /** The horizon that the disk has. */
  private horizonMs = 0;
  private raisedMs = Number.NEGATIVE_INFINITY;
  /** At most one sighting is added in a tick, and each is dropped after a write's lifetime. */
  private readonly sightings: Sighting[] = [];
  /** The date of the newest tombstone that has been here for a write's lifetime; 0 if none has. */
  private agedMs = 0;
  private ticks = 0;
  private readonly announced = new WeakMap<object, number>();

  constructor(
    private readonly bucket: Uses<'holding' | 'isInService' | 'log'>,
    private readonly records: SortedRecords,
    private readonly outgoing: OutgoingStreams,
    private readonly incoming: IncomingStreams,
  ) {}

  async run(): Promise<void> {
    const { bucket, records } = this;
    this.horizonMs = bucket.log.ledger.outcomes.horizonMs;
    for (;;) {
      const { ticks } = this;
      await bucket.scope.until(() => this.ticks > ticks);
      this.ageTombstones();
      await this.raiseHorizon();
      const isDue = records.leafSizes.some(
        ({ leaf, oldestTombstone }) => oldestTombstone < this.collectableAt(leaf) * VERSIONS_PER_MS,
      );
      if (isDue || records.mayExpire) await this.sweep();
      await compact(records.store, this.compactor());
    }
  }

  /** Also shows a connection that has died without a word. */
  tick(): void {
    this.ticks++;
    const isHeartbeatDue = !this.bucket.host.isResting || this.ticks % RESTING_PERIOD_TICKS === 0;
    for (const stream of this.outgoing.all) {
      const heardMs = this.incoming.from(stream.buddy)?.horizonMs ?? 0;
      const { connection, passes } = stream;
      const isIdle = connection !== undefined && connection.acknowledged === connection.sent;
      const isNews = heardMs + this.horizonMs !== this.announced.get(stream);
      if (!passes?.areDone || !((isIdle && isHeartbeatDue) || isNews)) continue;
      this.announced.set(stream, heardMs + this.horizonMs);
      stream.flush({ horizonMs: this.horizonMs, heardMs });
    }
  }

  /** Age is measured on the monotonic clock, so that a wall clock which jumps ahead makes no tombstone old. */
  private ageTombstones(): void {
    const { sightings } = this;
    const nowMs = this.bucket.clock.nowMs();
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
    const { clock, log } = this.bucket;
    const { horizonMs } = log.ledger.outcomes;
    const wallMs = clock.wallMs();
    const limitMs = horizonMs > wallMs ? horizonMs + HORIZON_STEP_MS / 2 : wallMs - WRITE_LIFETIME_MS;
    const neededMs = this.agedMs === 0 ? 0 : this.agedMs + 1;
    const ofBuddies = this.outgoing.all.map(({ buddy }) => this.incoming.from(buddy)?.horizonMs ?? 0);
    return Math.max(horizonMs, Math.min(limitMs, neededMs), Math.min(Math.max(...ofBuddies), MAX_EXPIRY_MS));
  }

  private async raiseHorizon(): Promise<void> {
    const { bucket } = this;
    const { outcomes } = bucket.log.ledger;
    const wantedMs = this.wantedHorizon();
    if (wantedMs <= this.horizonMs || bucket.clock.nowMs() - this.raisedMs < HORIZON_STEP_MS) return;
    outcomes.merge([], wantedMs);
    bucket.log.touch();
    await bucket.committed();
    this.horizonMs = wantedMs;
    this.raisedMs = bucket.clock.nowMs();
  }

  /** Nothing is collected while a third bucket has the leaf, since that may have writes which neither buddy has. */
  private collectableAt(leaf: TreeNode): number {
    const { bucket, outgoing } = this;
    const buddy = leaf.buckets.find((holder) => holder !== bucket.number) ?? 0;
    const fromBuddy = this.incoming.from(buddy);
    const isMoving = leaf.buckets.some((holder) => bucket.site.table.groups[holder].followers.length > 0);
    const isShared =
      leaf.children !== undefined || leaf.parent?.split !== undefined || leaf.merge !== undefined || isMoving;
    if (isShared || !bucket.isInService || !fromBuddy?.hasPassed || !outgoing.hasPassedTo(buddy)) return 0;
    return Math.min(fromBuddy.horizonMs, fromBuddy.heardMs);
  }

  private async sweep(): Promise<void> {
    const { bucket, records } = this;
    records.mayExpire = false;
    for (const size of records.leafSizes) size.oldestTombstone = Infinity;
    for (let rest: KeySpan | undefined = bucket.holding.held; rest !== undefined; ) {
      const { ranks, covered } = records.slice(overlapOf(rest, bucket.holding.held));
      const swept = this.sweepSlice(ranks);
      rest = ranks.length === 0 ? undefined : restOf(rest, covered, false);
      await bucket.yieldToCommit();
      if (rest !== undefined && swept < ranks.length / 4) await bucket.scope.sleep(TICK_MS / 5);
    }
  }

  /** Returns how many records it has changed. */
  private sweepSlice(ranks: number[]): number {
    const { bucket, records } = this;
    const wallMs = bucket.clock.wallMs();
    const limits = new Map(bucket.holding.leaves.map((leaf) => [leaf, this.collectableAt(leaf) * VERSIONS_PER_MS]));
    let swept = 0;
    for (const rank of ranks) {
      if (records.store.recordAt(rank).expiresAtMs === 0) continue;
      const record = records.recordAt(rank);
      if (!record.isExpired(wallMs)) records.mayExpire = true;
      else if (!isTombstone(record)) swept += records.merge(new StoredRecord(tombstoneOf(record.key, record.version)));
      else if (record.version < (limits.get(bucket.holding.tree.leafFor(record.key)) ?? 0)) {
        records.remove(rank);
        bucket.host.metrics.collectedTombstones.inc();
        swept++;
      } else records.keepTombstone(record);
    }
    return swept;
  }

  private compactor(): Compactor {
    const { bucket, records } = this;
    return {
      // With no parity, a gap costs only its own memory.
      worthwhileShare: 1,
      turn: () => bucket.yieldToCommit(),
      stepBytes: () => bucket.sliceBytes,
      move: (rank) => {
        records.relocate(rank);
        return true;
      },
    };
  }
}
