import { dataSite, heirOf, isGone, LEASE_MS, owningBuckets, targetOf } from '../../../../cluster';
import {
  type BucketCore,
  type BucketParts,
  missingSlices,
  outlastEarlierHolder,
  type Protection,
  reconcile,
  salvageBy,
  settleTail,
} from '../../../../engine/bucket';
import {
  type BucketReport,
  type CheckResponse,
  Phase,
  ReadMembersRequest,
  type ReadMembersResponse,
  type SlotRange,
  SplitPhase,
} from '../../../../messages';
import { PrimaryFileRpc } from '../../../../rpc/services';
import { callBucket, laneCountOf } from '../files';
import { adoptKeys } from './adoption';
import { GroupRanks } from './group-ranks';
import { findHighestRanks, readMembers } from './members';
import { ParityFeed } from './parity-feed';
import type { Opening } from './parity-link';
import { RecordGrouping } from './record-grouping';
import { RecordRecovery } from './record-recovery';
import { Regrouping } from './regrouping';
import { seedParity } from './seeding';
import { checkStamps } from './stamps';

/** The parts that need the bucket's log, and so exist only once that is known. */
interface Running {
  ranks: GroupRanks;
  recovery: RecordRecovery;
  regrouping: Regrouping;
}

/** A bucket of the primary file: each of its records is a member of a record group, with parity in the parity file. */
export class PrimaryBucket implements Protection {
  readonly hasNoParity = false;
  readonly keepsLogAlone = true;
  lacksKeys = false;
  private readonly core: BucketCore;
  private readonly feed: ParityFeed;
  private running: Running | undefined;
  private readonly seeding = new WeakSet<Opening>();
  /** The handover whose heir has been asked to commit what it was given, and the one whose heir has. */
  private flushing = 0;
  private flushed = 0;

  constructor(private readonly parts: BucketParts) {
    this.core = parts.core;
    this.feed = new ParityFeed(parts, (groupKey) => this.running?.regrouping.freed(groupKey));
    this.core.log.onDurable = () => {
      this.feed.pump();
      this.core.scope.notify();
    };
  }

  async takeOver(): Promise<void> {
    const { core, feed } = this;
    const { scope, copy, host } = core;
    const startedMs = host.runtime.clock.nowMs();
    this.update();
    await scope.until(() => feed.isOpen);
    const sealedMs = host.runtime.clock.nowMs();
    const sequence = Math.max(0, ...[...feed.links.values()].map(({ opening }) => opening?.sequence ?? 0));
    if (copy.column.started) {
      await reconcile(core, this.parts.links);
      if (core.log.ledger.sequence < sequence) core.condemn('it lacks writes that its parity has');
      await scope.until(() => copy.damage === '');
      this.run();
    } else {
      // Until then the heir may still be telling the parity file of records that have ranks from here.
      await scope.until(() => this.switchedAttempt === undefined || this.switchedAttempt === this.flushed);
      const { whereabouts, lacksKeys } = await adoptKeys(core, sequence);
      this.lacksKeys = lacksKeys;
      this.run().recovery.whereabouts = whereabouts;
    }
    await settleTail(core);
    await outlastEarlierHolder(core, startedMs, sealedMs + LEASE_MS);
  }

  async decode(ranks: number[]): Promise<void> {
    await this.running?.recovery.decode(ranks);
  }

  async salvage(): Promise<void> {
    const { core } = this;
    await salvageBy(core, async () => {
      for (const ranks of missingSlices(core)) await this.decode(ranks);
    });
    if (this.lacksKeys) await this.takeRanksOfDescendants();
    this.lacksKeys = false;
  }

  readObstacle(): string | undefined {
    return this.feed.leaseObstacle();
  }

  fullNode(): string | undefined {
    for (const { isPeerFull, peer } of this.feed.links.values()) if (isPeerFull) return peer.node;
    return undefined;
  }

  check(ranges: SlotRange[], repair: boolean): Promise<Pick<CheckResponse, 'damaged' | 'repaired'>> {
    return checkStamps(this.core, this.feed, ranges, repair);
  }

  /** A handover ends only when the heir has nothing of it left to send. */
  amendReport(report: Partial<BucketReport>): void {
    if (this.switchedAttempt !== undefined && this.switchedAttempt !== this.flushed) report.purgedAttempt = 0;
  }

  update(): void {
    const { core, switchedAttempt } = this;
    this.feed.update();
    this.running?.regrouping.update();
    if (switchedAttempt === undefined || switchedAttempt === this.flushing) return;
    this.flushing = switchedAttempt;
    core.scope.run(() => this.flushHeir(switchedAttempt));
  }

  react(): void {
    const { core, feed, seeding } = this;
    feed.pump();
    if (!core.hasTakenOver || core.site.placement.phase !== Phase.COMPLETE) return;
    for (const link of feed.links.values()) {
      if (!link.opening?.needsSeeding || seeding.has(link.opening)) continue;
      seeding.add(link.opening);
      core.scope.run(() => seedParity(this.parts, feed, link));
    }
  }

  tick(): void {
    this.feed.tick();
    this.running?.regrouping.tick();
  }

  close(): void {
    this.feed.close();
  }

  readMembers(request: ReadMembersRequest): Promise<ReadMembersResponse> {
    return readMembers(this.core, request);
  }

  returnRanks(groupKeys: number[]): void {
    this.running?.regrouping.hint(groupKeys);
  }

  findHighestRanks(bucketGroup: number): Promise<number[]> {
    return findHighestRanks(this.core, bucketGroup);
  }

  private get switchedAttempt(): number | undefined {
    const { donation } = this.core.ownership;
    return donation?.phase === SplitPhase.SWITCHED ? donation.attempt : undefined;
  }

  private run(): Running {
    const { core, feed, parts } = this;
    const ranks = new GroupRanks(Math.floor(core.number / laneCountOf(core)), core.log.ledger);
    const grouping = new RecordGrouping(core, feed, ranks);
    const regrouping = new Regrouping(parts, ranks, grouping);
    parts.writer.grouping = grouping;
    this.running = { ranks, regrouping, recovery: new RecordRecovery(parts, grouping) };
    feed.resume();
    parts.links.startFlowing();
    if (!core.isStandIn) regrouping.start();
    return this.running;
  }

  private async flushHeir(attempt: number): Promise<void> {
    const { core } = this;
    await core.scope.retry(async () => {
      const { donation } = core.ownership;
      if (donation?.attempt !== attempt) return;
      await callBucket(
        core,
        [core.site.table, heirOf(donation)],
        PrimaryFileRpc.readMembers,
        ReadMembersRequest.create(),
      );
    });
    this.flushed = attempt;
    core.host.reportSoon();
    core.wake();
  }

  /** The lost part of the parity file knew of ranks that splits have carried to other buckets of this lane. */
  private async takeRanksOfDescendants(): Promise<void> {
    const { core } = this;
    const { host, scope, number } = core;
    const bucketGroup = Math.floor(number / laneCountOf(core));
    for (const bucket of owningBuckets(core.site.table)) {
      if (bucket === number || !core.isInheritedBy(bucket, number)) continue;
      await scope.retry(async () => {
        const peer = dataSite(core.site.table, bucket);
        if (isGone(host.state, peer.placement)) return;
        const request = { target: targetOf(host.state, peer), bucketGroup };
        const { insertCounters } = await host.call(peer.placement, PrimaryFileRpc.findHighestRanks, request);
        this.running?.ranks.takeUpTo(insertCounters);
      });
    }
  }
}
