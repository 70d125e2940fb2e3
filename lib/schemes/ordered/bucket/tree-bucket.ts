import type { Site } from '../../../cluster';
import type { Caller, DataCopy, Served } from '../../../engine/bucket';
import { type BucketHost, checkJournal, type HostedBucket, sliceBytesOf } from '../../../engine/host';
import type { Journal, Pace } from '../../../engine/journal';
import { bytesOf, endOfAll, forEachSlot, RANK_END } from '../../../engine/storage';
import { unavailable } from '../../../errors';
import {
  type BucketReport,
  CheckResponse,
  type DescendRequest,
  type DescendResponse,
  type FeedRequest,
  type FeedResponse,
  Phase,
  Role,
  type ScanBucketRequest,
  type ScanBucketResponse,
} from '../../../messages';
import type { Receiver, Sender } from '../../../rpc';
import { coalesced } from '../../../runtime';
import { TreeCore } from './core';
import { Feeds } from './feeds';
import { Handover } from './handover';
import { Inflow } from './inflow';
import { Ladder } from './ladder';
import { Leaves } from './leaf';
import { Medians } from './medians';
import { scanRange } from './range';
import { SortedRecords } from './sorted-records';
import { Sweeper } from './sweeper';

/** One placement of a bucket of an ordered table: puts the parts together. It needs no lease, and waits for no peer. */
export class TreeBucket implements HostedBucket, Served {
  readonly journal: Journal;
  private readonly core: TreeCore;
  private readonly records: SortedRecords;
  private readonly feeds: Feeds;
  private readonly inflow: Inflow;
  private readonly leaves: Leaves;
  private readonly ladder: Ladder;
  private readonly handover: Handover;
  private readonly sweeper: Sweeper;
  private readonly medians: Medians;
  private readonly judgeSoon: () => void;
  /** The journal has all that the bucket was filled with. */
  private isSaved: boolean;

  /** `restarted`: an earlier process may have held this very placement. */
  constructor(
    host: BucketHost,
    site: Site,
    readonly copy: DataCopy,
    restarted: boolean,
  ) {
    this.journal = copy.journal;
    this.isSaved = copy.column.isSeeded;
    if (!copy.column.started) copy.startEmpty();
    const core = new TreeCore(host, site, copy);
    const records = new SortedRecords(core);
    const feeds = new Feeds(core, records);
    const inflow = new Inflow(core, records, {
      crossed: (cross) => this.ladder.fromLeafBuddy(cross),
      ended: ({ span, source }) => feeds.repeatPasses(span, source),
    });
    [this.core, this.records, this.feeds, this.inflow] = [core, records, feeds, inflow];
    this.leaves = new Leaves(core, records, feeds, inflow);
    this.ladder = new Ladder(core, this.leaves, feeds);
    this.handover = new Handover(core, records, feeds);
    this.sweeper = new Sweeper(core, records, feeds, inflow);
    this.medians = new Medians(core, records);
    this.judgeSoon = coalesced(core.clock, () => this.medians.update());
    if (restarted) core.resumedVersion = host.state.version;
    core.onCondemned = () => this.close();
    core.log.awaitDisk();
    if (copy.damage === '') core.scope.run(() => this.start(restarted));
  }

  get site(): Site {
    return this.core.site;
  }

  /** The operations that some sender has yet to be heard for. */
  get tags(): number {
    return this.ladder.tags.size;
  }

  update(site: Site): void {
    const { core } = this;
    const wasWhole = core.isInService && !core.isFilling;
    core.follow(site);
    if (!core.isLoaded || core.scope.closed) return;
    this.records.followLeaves();
    this.inflow.update();
    this.feeds.update();
    // Another bucket may be waiting for a source that is whole.
    const isNeeded = this.feeds.outlets.some(
      ({ feed }) =>
        site.table.groups[feed.peer.groupNumber].data[0].phase !== Phase.COMPLETE ||
        core.tree.isFilling(feed.peer.groupNumber),
    );
    if (!wasWhole && core.isInService && !core.isFilling && isNeeded) this.feeds.repeatPasses(core.held);
    this.medians.update();
    core.wake();
  }

  execute(caller: Caller): void {
    this.ladder.fromClient(caller);
    this.judgeSoon();
  }

  descend(request: DescendRequest): Promise<DescendResponse> {
    return this.ladder.fromNode(request);
  }

  accept(opening: FeedRequest, sender: Sender<FeedResponse>): Receiver<FeedRequest> {
    return this.inflow.accept(opening, sender);
  }

  scan(request: ScanBucketRequest): Promise<ScanBucketResponse> {
    return scanRange(this.core, this.records, this.leaves, request);
  }

  /** A bucket with a damaged record is rebuilt whole, and a buddy that lacks records is sent them, in any case. */
  async check(fromRank: number, repair: boolean, pace: Pace): Promise<CheckResponse> {
    const { core } = this;
    const { store } = this.records;
    if (core.obstacle !== undefined) throw unavailable(`${core.name} cannot answer: ${core.obstacle}`);
    if (fromRank >= RANK_END) {
      const lacked = await this.compareWithBuddies();
      const { damaged, repaired } = await checkJournal(this.journal, repair, pace);
      return CheckResponse.create({ damaged: damaged + lacked, repaired: repaired + lacked, done: true });
    }
    const ranges = store.pages.nextRanges(fromRank, 2 * sliceBytesOf(core.site));
    forEachSlot(ranges, (rank) => store.directory.hashAt(rank) !== 0 && store.soundRecordAt(rank));
    const damaged = store.missingCount;
    if (damaged > 0) core.condemn('a record fails its checksum');
    return { bytesChecked: bytesOf(ranges), damaged, repaired: damaged, nextRank: endOfAll(ranges), done: damaged > 0 };
  }

  tick(): void {
    const { core } = this;
    if (!core.isLoaded || core.scope.closed) return;
    core.log.tick();
    this.feeds.tick();
    this.ladder.tags.tick();
    this.sweeper.tick();
    this.medians.update();
    this.copy.otherIndexBytes = this.records.indexBytes;
    core.wake();
  }

  report(): Partial<BucketReport> {
    const { core, inflow, feeds } = this;
    const { leaves, site } = core;
    const filled = leaves.filter((leaf) => inflow.isFilled(leaf)).length;
    const buddies = leaves.flatMap(({ buckets }) => buckets.filter((bucket) => bucket !== core.number));
    const isCurrent =
      buddies.every((bucket) => inflow.from(bucket)?.hasPassed) &&
      feeds.outlets.every((it) => feeds.passesOf(it)?.areDone);
    return {
      complete: core.isLoaded && (core.isInService && !site.group.salvaging ? isCurrent : this.isSaved),
      damage: this.copy.damage,
      records: this.records.tallies.reduce((sum, { records }) => sum + records, 0),
      bytes: this.records.store.directory.bytes,
      progress: filled / leaves.length,
      lastVersion: core.log.ledger.lastVersion,
      serving: core.obstacle === undefined && leaves.every((leaf) => this.leaves.readObstacle(leaf) === undefined),
      mirroredAttempt: core.isFilling && filled === leaves.length ? (leaves[0].split?.attempt ?? 0) : 0,
      purgedAttempts: this.handover.purged,
      leaves: this.medians.reports(),
    };
  }

  close(): void {
    const { core } = this;
    core.scope.close();
    this.inflow.close();
    this.feeds.close();
    // A follower's copy lives on when it takes over, and its journal must have every change to the slots.
    if (this.copy.damage === '') core.log.seal();
    core.log.close(this.copy.damage || 'it has left this node');
  }

  private async start(restarted: boolean): Promise<void> {
    const { core } = this;
    await this.records.load();
    await core.scope.guard(Promise.resolve());
    core.isLoaded = true;
    if (restarted) this.inflow.doubtEverything();
    this.update(core.site);
    core.scope.run(() => this.handover.run());
    core.scope.run(() => this.handover.announceSteppingDown());
    core.scope.run(() => this.sweeper.run());
    if (!this.isSaved) {
      await core.scope.until(() => core.leaves.every((leaf) => this.inflow.isFilled(leaf)));
      await core.scope.guard(this.journal.checkpoint());
      this.isSaved = true;
    }
    core.host.reportSoon();
  }

  /** Returns how many records they lacked. While a third bucket has a leaf, they may lack some by right. */
  private async compareWithBuddies(): Promise<number> {
    const { core, feeds } = this;
    const isAlone = (): boolean =>
      core.site.table.splits.length === 0 && feeds.outlets.every(({ feed }) => feed.peer.role === Role.DATA);
    const [wasAlone, { version }] = [isAlone(), core.host.state];
    const counts = feeds.outlets.map(async (outlet) => {
      const passes = feeds.passesOf(outlet);
      if (passes === undefined) throw unavailable(`${core.name} cannot reach ${outlet.feed.peer.placement.node}`);
      await passes.delivered();
      const before = passes.connection.lacked;
      passes.repeat();
      await passes.delivered();
      return passes.connection.lacked - before;
    });
    const lacked = (await Promise.all(counts)).reduce((sum, count) => sum + count, 0);
    return wasAlone && core.host.state.version === version ? lacked : 0;
  }
}
