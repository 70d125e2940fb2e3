// A bucket of a table that is addressed by linear hashing. It routes, evaluates, splits and merges in the same way under
// every such scheme. A scheme extends it with how the records outlive the node: the abstract members below.

import { isTokenControlled } from '../../cluster';
import { invalidArgument, unavailable } from '../../errors';
import { placementHash } from '../../hash';
import type {
  BucketReport,
  CheckResponse,
  ReadSlotsRequest,
  ReadSlotsResponse,
  ScanBucketRequest,
  ScanBucketResponse,
  SlotRange,
  TransferRequest,
  TransferResponse,
} from '../../messages';
import type { Placed } from '../bucket';
import { DataBucket, type Requester } from '../data-bucket';
import type { DataCopy } from '../data-copy';
import type { Pace } from '../journal';
import type { State } from '../life';
import { Links } from '../replication/links';
import { fullNodeAmong } from '../replication/peer-stream';
import { Resizing } from '../splitting/resizing';
import { SplitTarget } from '../splitting/split-target';
import { TokenHolder } from '../splitting/token-holder';
import { bytesOf, endOfAll } from '../storage';
import type { Writer } from '../writer';
import { Dispatcher } from './dispatcher';
import { Housekeeping } from './housekeeping';
import { readSlots, repairSlots } from './inspection';
import { Ownership } from './ownership';
import { Pacing } from './pacing';
import type { HashParts } from './parts';
import { Rebuilder } from './rebuilder';
import { scanSlice } from './scan';
import { Throttle } from './throttle';

/** What a check has found. With `nextRank` if it has ended before the slots have. */
export type DamageFound = Pick<CheckResponse, 'damaged' | 'repaired'> & { nextRank?: number | undefined };

export abstract class HashBucket extends DataBucket implements HashParts {
  readonly ownership = new Ownership(this.number, this.site.table, (key) => this.placementHashOf(key));
  readonly pacing = new Pacing();
  readonly throttle: Throttle = new Throttle(this);
  readonly rebuilder: Rebuilder = new Rebuilder(this);
  readonly links: Links = new Links(
    this,
    () => this.life.hasTakenOver && this.store.missingCount === this.rebuilder.lostRecords,
  );
  private readonly dispatcher = new Dispatcher(this);
  private readonly housekeeping = new Housekeeping(this);
  private readonly splitTarget = new SplitTarget(this, this.housekeeping);
  readonly resizing: Resizing = new Resizing(this, this.housekeeping);
  private readonly tokenHolder = isTokenControlled(this.site.table)
    ? new TokenHolder(this, this.housekeeping)
    : undefined;

  abstract readonly writer: Writer;
  /** No missing record can come back. */
  abstract readonly hasNoParity: boolean;
  /** Some of the bucket's keys are not in its index, so it cannot say that any key is absent. */
  abstract readonly lacksKeys: boolean;
  /** No other node has the deltas themselves, so none would notice if the journal lost its last one. */
  abstract readonly keepsLogAlone: boolean;
  /** Clients read from it, so an heir must hear from its donor even if that has been given up. */
  abstract readonly hasReaders: boolean;

  constructor(placed: Placed<DataCopy>) {
    super(placed, 'reconciling');
  }

  /** Offers the rebuilder what parity has for some missing slots, given in ascending order. */
  abstract decode(ranks: number[]): Promise<void>;
  /** After an operator has accepted a loss: decodes what can be, and drops the rest. */
  abstract salvage(): Promise<void>;
  /** Finds the bucket's log and keys, calls `startReplicating`, and resolves when no earlier holder answers reads. */
  protected abstract takeOver(): Promise<void>;
  /** Checks some slots, whose records are sound, against whatever protects them and does not check itself. */
  protected abstract checkProtection(ranges: SlotRange[], repair: boolean): Promise<DamageFound>;

  /** Whether the heir of a handover may hear of the deltas up to `latest`. The copy was through at `copiedThrough`. */
  mayHandOver(_latest: number, _copiedThrough: number): boolean {
    return true;
  }

  /** The records of a donor's parcel have just been stored. */
  parcelArrived(_parcel: TransferRequest): void {}

  execute(requester: Requester): void {
    this.dispatcher.execute(requester);
  }

  scan(request: ScanBucketRequest): Promise<ScanBucketResponse> {
    return scanSlice(this, request);
  }

  async transfer(request: TransferRequest): Promise<TransferResponse> {
    await this.whenClear(() => this.writeObstacle());
    await this.splitTarget.receive(request);
    return { fullNode: fullNodeAmong(this, this.links.all) ?? '' };
  }

  async whenHolderOfTokens(): Promise<TokenHolder> {
    await this.whenClear(() => this.writeObstacle());
    if (this.tokenHolder === undefined) throw invalidArgument('no token controls the splits of this table');
    return this.tokenHolder;
  }

  async readSlots(request: ReadSlotsRequest): Promise<ReadSlotsResponse> {
    await this.whenReady(0);
    return readSlots(this, request);
  }

  override async check(fromRank: number, repair: boolean, pace?: Pace): Promise<CheckResponse> {
    await this.whenReady(0);
    if (!this.isComplete) throw unavailable(`${this.name} is being rebuilt`);
    return super.check(fromRank, repair, pace);
  }

  readObstacle(): string | undefined {
    // The clock is read here and not in a timer: a paused process wakes up believing that it is current.
    const hasLease = this.clock.nowMs() < this.links.leaseEndMs;
    return this.awaitedPeer() ?? this.life.obstacle ?? (hasLease ? undefined : this.links.leaseObstacle);
  }

  /** A write needs no lease: that every parity bucket takes it proves as much. */
  writeObstacle(): string | undefined {
    const obstacle = this.awaitedPeer() ?? this.life.writeObstacle ?? this.links.diskObstacle;
    return obstacle ?? (this.writer.isFull ? this.log.obstacle : undefined);
  }

  /** A node whose memory budget keeps the bucket from growing. */
  fullNode(): string | undefined {
    return fullNodeAmong(this, this.links.all) ?? this.feed.mirror?.fullNode;
  }

  /** Like committed(). Damage to the journal's last frame passes for a torn write, so another may have to follow. */
  async secured(): Promise<void> {
    await this.committed();
    if (!this.keepsLogAlone) return;
    this.log.touch();
    await this.committed();
  }

  report(): Partial<BucketReport> {
    const { store, log, rebuilder } = this;
    const { hasTakenOver } = this.life;
    const { records, bytes } = store.directory;
    return {
      complete: hasTakenOver && rebuilder.isComplete,
      records,
      bytes,
      // A replacement decodes already while it waits out its predecessor's lease.
      progress: records > 0 ? 1 - store.missingCount / records : Number(hasTakenOver),
      lastVersion: log.ledger.lastVersion,
      serving: this.readObstacle() === undefined,
      ...this.resizing.report(),
      ...this.splitTarget.report(),
      ...(hasTakenOver && this.tokenHolder?.report()),
      lostRecords: rebuilder.lostRecords,
      logEnd: this.isStandIn && this.copy.column.started ? log.ledger.sequence : undefined,
    };
  }

  protected placementHashOf(key: Buffer): number {
    return placementHash(key, this.site.table.hashSeed);
  }

  /** Sends the end of the log, which rolls forward the copies that are behind. Until then they cannot be decoded from. */
  protected startReplicating(): void {
    this.enter('catchingUp');
    this.links.startFlowing();
  }

  protected begin(): void {
    this.links.update();
    this.scope.run(async () => {
      await this.scope.guard(this.takeOver());
      const { group, placement } = this.site;
      this.log.ledger.born = group.born[placement.index] ?? 0;
      this.enter(this.runningState());
      this.rebuilder.start();
      this.splitTarget.start();
      this.housekeeping.start();
      this.resizing.follow();
      this.tokenHolder?.start();
      this.host.reportSoon();
      this.wake();
    });
  }

  protected follow(): void {
    const { ownership } = this;
    const { level, isActive } = ownership;
    ownership.follow(this.site.table);
    this.tokenHolder?.follow();
    this.throttle.follow();
    // The heir may lack the writes that are still waiting, and takes no more from here. Their clients ask again.
    if (ownership.level > level || (isActive && !ownership.isActive))
      this.log.failWaiters('it has just split or merged');
    if (this.life.hasTakenOver) {
      this.enter(this.runningState());
      this.resizing.follow();
    }
    this.links.update();
  }

  protected override react(): void {
    if (this.life.hasTakenOver) this.enter(this.runningState());
    this.dispatcher.resume();
    if (this.tokenHolder === undefined) this.resizing.noticeCollision();
    else if (this.life.hasTakenOver && !this.isStandIn) this.tokenHolder.judge();
    super.react();
  }

  protected onTick(): void {
    this.pacing.tick();
    this.throttle.tick();
    this.housekeeping.tick();
    this.links.tick();
    this.log.tick();
    this.log.ledger.outcomes.expire(this.clock.nowMs());
    this.rebuilder.tick();
    this.wake();
  }

  protected override onSealed(): void {
    this.links.pump();
  }

  protected async checkSlots(fromRank: number, repair: boolean): Promise<CheckResponse> {
    const ranges = this.store.pages.nextRanges(fromRank, 2 * this.sliceBytes);
    const own = await repairSlots(this, ranges);
    const other = this.life.hasEnded ? undefined : await this.checkProtection(ranges, repair);
    const damaged = own.damaged + (other?.damaged ?? 0);
    // A bucket that has failed is rebuilt whole.
    const done = this.life.state === 'failed';
    const repaired = done ? damaged : own.repaired + (other?.repaired ?? 0);
    return { bytesChecked: bytesOf(ranges), damaged, repaired, nextRank: other?.nextRank ?? endOfAll(ranges), done };
  }

  protected override release(): void {
    super.release();
    this.resizing.close();
    this.tokenHolder?.close();
    this.links.close();
    this.throttle.release();
    this.dispatcher.resume();
  }

  private runningState(): State {
    if (this.resizing.isBroken) return 'interrupted';
    if (this.site.group.salvaging && !(this.isComplete && this.rebuilder.isComplete)) return 'salvaging';
    return this.isStandIn ? 'standingIn' : 'serving';
  }

  /** While the bucket takes over, this says more than its state does. */
  private awaitedPeer(): string | undefined {
    return this.life.hasTakenOver ? undefined : this.links.all.find((link) => !link.opening)?.obstacle;
  }
}
