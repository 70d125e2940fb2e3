import {
  DataBucket,
  type DataCopy,
  inFilterTurn,
  type Placed,
  type Requester,
  type State,
  Writer,
} from '../../../engine';
import type { Pace } from '../../../engine/journal';
import { bytesOf, endOfAll, forEachSlot, RANK_END } from '../../../engine/storage';
import { unavailable } from '../../../errors';
import {
  type BucketReport,
  type CheckResponse,
  Phase,
  Role,
  type ScanBucketRequest,
  type ScanBucketResponse,
} from '../../../messages';
import { coalesced } from '../../../runtime';
import { GivenHalves } from './given-halves';
import { Holding } from './holding';
import { IncomingStreams } from './incoming-streams';
import { Leaves } from './leaves';
import { Medians } from './medians';
import { Merging } from './merging';
import { OutgoingStreams } from './outgoing-streams';
import { readRange } from './range';
import { SearchLadder } from './search-ladder';
import { SortedRecords } from './sorted-records';
import { Sweeper } from './sweeper';

/** One placement of a bucket of an ordered table. It needs no lease, and waits for no peer. */
export class TreeBucket extends DataBucket {
  holding = new Holding(this.site);
  readonly writer = new Writer(this);
  private readonly records = new SortedRecords(this);
  private readonly outgoing = new OutgoingStreams(this, this.records);
  readonly incoming: IncomingStreams = new IncomingStreams(this, this.records, {
    crossed: (cross) => this.ladder.fromLeafBuddy(cross),
    steppedDownForMerge: (bucket, attempt) => this.merging.noteSteppedDown(bucket, attempt),
    ended: ({ span, source }) => this.outgoing.repeatPasses(span, source),
  });
  private readonly merging: Merging = new Merging(this, this.outgoing, this.incoming);
  private readonly leaves = new Leaves(this, this.records, this.outgoing, this.incoming, this.merging);
  readonly ladder: SearchLadder = new SearchLadder(this, this.leaves, this.outgoing);
  private readonly givenHalves = new GivenHalves(this, this.records, this.outgoing);
  private readonly sweeper = new Sweeper(this, this.records, this.outgoing, this.incoming);
  private readonly medians = new Medians(this, this.records);
  private readonly judgeSoon = coalesced(this.clock, () => this.medians.update());
  /** The journal has all that the bucket was filled with. */
  private isSaved = this.copy.isSeeded;

  constructor(placed: Placed<DataCopy>) {
    super(placed, 'sorting');
  }

  get isInService(): boolean {
    return this.life.state === 'serving';
  }

  get diskObstacle(): string | undefined {
    return this.copy.journal.failure !== '' || this.log.isFull ? this.log.obstacle : undefined;
  }

  execute(requester: Requester): void {
    this.ladder.fromClient(requester);
    this.judgeSoon();
  }

  scan(request: ScanBucketRequest): Promise<ScanBucketResponse> {
    return inFilterTurn(this, request.where, () => readRange(this, this.records, this.leaves, request));
  }

  /** A buddy that lacks records is sent them, whether or not a repair was asked for. */
  override async check(fromRank: number, repair: boolean, pace?: Pace): Promise<CheckResponse> {
    if (!this.isInService) throw this.refusal(this.life.obstacle);
    const lacked = fromRank < RANK_END ? 0 : await this.compareWithBuddies();
    const found = await super.check(fromRank, repair, pace);
    return { ...found, damaged: found.damaged + lacked, repaired: found.repaired + lacked };
  }

  report(): Partial<BucketReport> {
    const { incoming, isInService } = this;
    const { leaves, isFilling } = this.holding;
    const filled = leaves.filter((leaf) => incoming.isFilled(leaf)).length;
    const buddies = leaves.flatMap(({ buckets }) => buckets.filter((bucket) => bucket !== this.number));
    const isCurrent =
      this.givenHalves.isTidy &&
      buddies.every((bucket) => incoming.from(bucket)?.hasPassed) &&
      this.outgoing.all.every(({ passes }) => passes?.areDone);
    return {
      complete: this.life.hasTakenOver && (isInService && !this.site.group.salvaging ? isCurrent : this.isSaved),
      records: this.records.leafSizes.reduce((sum, { records }) => sum + records, 0),
      bytes: this.store.directory.bytes,
      progress: filled / Math.max(1, leaves.length),
      lastVersion: this.log.ledger.lastVersion,
      serving: isInService && leaves.every((leaf) => this.leaves.readObstacle(leaf) === undefined),
      mirroredAttempt:
        isFilling && filled === leaves.length ? (leaves[0].split?.attempt ?? 0) : this.merging.mirroredAttempt,
      settledAttempt: this.merging.settledAttempt,
      purgedAttempts: this.givenHalves.purged,
      leaves: this.medians.reports(),
    };
  }

  protected begin(): void {
    const { scope } = this;
    if (!this.copy.column.started) this.copy.startEmpty();
    this.log.awaitDisk();
    scope.run(async () => {
      await scope.guard(this.records.load());
      this.enter(this.runningState());
      if (this.restarted) this.incoming.doubtEverything();
      this.follow();
      scope.run(() => this.givenHalves.run());
      scope.run(() => this.givenHalves.announceSteppingDown());
      scope.run(() => this.merging.announceSteppingDown());
      scope.run(() => this.sweeper.run());
      if (!this.isSaved) {
        await scope.until(() => this.holding.leaves.every((leaf) => this.incoming.isFilled(leaf)));
        await scope.guard(this.copy.journal.checkpoint());
        this.isSaved = true;
      }
      this.host.reportSoon();
    });
  }

  protected follow(): void {
    const isWhole = (): boolean => this.isInService && !this.holding.isFilling;
    const wasWhole = isWhole();
    this.holding = new Holding(this.site);
    if (!this.life.hasTakenOver) return;
    this.enter(this.runningState());
    this.records.followLeaves();
    this.incoming.update();
    this.outgoing.update();
    // Another bucket may be waiting for a source that is whole.
    const isNeeded = this.outgoing.all.some(
      ({ buddy }) =>
        this.site.table.groups[buddy].data[0].phase !== Phase.COMPLETE || this.holding.tree.isFilling(buddy),
    );
    if (!wasWhole && isWhole() && (isNeeded || this.holding.merge)) this.outgoing.repeatPasses(this.holding.held);
    this.medians.update();
    this.wake();
  }

  protected onTick(): void {
    if (!this.life.hasTakenOver) return;
    this.log.tick();
    for (const stream of this.outgoing.all) stream.tick();
    this.ladder.tags.tick();
    this.sweeper.tick();
    this.medians.update();
    this.copy.otherIndexBytes = this.records.indexBytes;
    this.wake();
  }

  /** The key of a damaged record is not known, so the bucket is rebuilt whole. */
  protected async checkSlots(fromRank: number): Promise<CheckResponse> {
    const { store } = this;
    const ranges = store.pages.nextRanges(fromRank, 2 * this.sliceBytes);
    forEachSlot(ranges, (rank) => store.directory.hashAt(rank) !== 0 && store.soundRecordAt(rank));
    const damaged = store.missingCount;
    if (damaged > 0) this.fail('a record fails its checksum');
    return { bytesChecked: bytesOf(ranges), damaged, repaired: damaged, nextRank: endOfAll(ranges), done: damaged > 0 };
  }

  protected override release(): void {
    this.incoming.close();
    this.outgoing.close();
    // A follower's copy lives on when it takes over, and its journal must have every change to the slots.
    if (this.life.state === 'left') this.log.seal();
    super.release();
  }

  private runningState(): State {
    return this.site.role === Role.DATA && this.isComplete ? 'serving' : 'filling';
  }

  /** Returns how many records they lacked. While a third bucket has a leaf, they may lack some by right. */
  private async compareWithBuddies(): Promise<number> {
    const { all } = this.outgoing;
    const wasAlone = this.site.table.splits.length === 0 && all.every(({ peerSite }) => peerSite.role === Role.DATA);
    const { version } = this.host.state;
    const counts = all.map(async ({ passes, peer }) => {
      if (passes === undefined) throw unavailable(`${this.name} cannot reach ${peer.node}`);
      await passes.delivered();
      const before = passes.connection.lacked;
      passes.check();
      await passes.delivered();
      return passes.connection.lacked - before;
    });
    const lacked = (await Promise.all(counts)).reduce((sum, count) => sum + count, 0);
    return wasAlone && this.host.state.version === version ? lacked : 0;
  }
}
