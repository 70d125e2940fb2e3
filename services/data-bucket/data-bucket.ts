import { HOLD_MS, loadOf, type Site } from '../../lib/cluster';
import { unavailable } from '../../lib/errors';
import type { Journal, Pace } from '../../lib/journal';
import {
  type BucketReport,
  type CheckResponse,
  Phase,
  type ReadSlotsRequest,
  type ReadSlotsResponse,
  type ScanBucketRequest,
  type ScanBucketResponse,
  SplitPhase,
  type TransferRequest,
} from '../../lib/messages';
import { type Clock, coalesced } from '../../lib/runtime';
import { type BucketHost, checkJournal, type HostedBucket } from '../../lib/segment';
import { RANK_END } from '../../lib/storage';
import type { Caller } from './caller';
import { BucketCore } from './core';
import type { DataCopy } from './data-copy';
import { Dispatcher, type Gate } from './dispatcher';
import { Housekeeping } from './housekeeping';
import { checkSlots, readSlots } from './inspection';
import { Links } from './links';
import { Rebuilder } from './rebuilder';
import { scanSlice } from './scan';
import { SplitSource } from './split-source';
import { SplitTarget } from './split-target';
import { takeOver } from './takeover';
import { Writer } from './writer';

/** One placement of a data bucket: puts the parts together, and decides when they may serve. */
export class DataBucket implements HostedBucket, Gate {
  readonly journal: Journal;
  private readonly clock: Clock;
  private readonly core: BucketCore;
  private readonly links: Links;
  private readonly writer: Writer;
  private readonly rebuilder: Rebuilder;
  private readonly dispatcher: Dispatcher;
  private readonly splitTarget: SplitTarget;
  private readonly housekeeping: Housekeeping;
  private splitSource: SplitSource | undefined;
  private tookOver = false;
  private overflowing = false;
  /** A split that an earlier process may have reported as mirrored, and that this one cannot go on with. */
  private readonly brokenAttempt: number;

  /** `restarted`: an earlier process may have held this very placement under this very decision. */
  constructor(
    host: BucketHost,
    site: Site,
    readonly copy: DataCopy,
    restarted: boolean,
  ) {
    this.clock = host.runtime.clock;
    this.journal = copy.journal;
    const core = new BucketCore(host, site, copy, { sealed: () => this.links.pump(), committed: () => core.wake() });
    this.core = core;
    this.writer = new Writer(core);
    this.rebuilder = new Rebuilder(core);
    this.links = new Links(core, () => this.tookOver && core.store.missingCount === this.rebuilder.lostRecords);
    this.dispatcher = new Dispatcher(core, this, this.writer, this.rebuilder);
    this.splitTarget = new SplitTarget(core, this.writer, this.rebuilder);
    const mayTidy = (): boolean => this.writeObstacle() === undefined && site.placement.phase !== Phase.STAND_IN;
    this.housekeeping = new Housekeeping(core, this.writer, this.rebuilder, mayTidy);
    const split = core.splitAs('parent');
    this.brokenAttempt = restarted && split?.phase === SplitPhase.COPYING ? split.attempt : 0;
    core.wake = coalesced(this.clock, () => this.react());
    copy.sealChanges = () => core.log.seal();
    if (copy.damage === '') this.start();
  }

  get site(): Site {
    return this.core.site;
  }

  /** No earlier holder of this bucket answers reads any more. */
  get hasTakenOver(): boolean {
    return this.tookOver;
  }

  /** Every copy has every change made here. */
  get isCommitted(): boolean {
    return this.core.log.latest === this.core.log.ledger.committed;
  }

  update(site: Site): void {
    const { core } = this;
    const levelBefore = core.level;
    core.site = site;
    if (core.scope.closed) return;
    // The child may lack the writes that are still waiting, and takes no more from here. Their clients ask again.
    if (core.level !== levelBefore) core.log.failWaiters('it has just split');
    this.followSplit();
    this.links.update();
  }

  execute(caller: Caller): void {
    this.dispatcher.execute(caller);
  }

  scan(request: ScanBucketRequest): Promise<ScanBucketResponse> {
    return scanSlice(this.core, this, this.rebuilder, request);
  }

  async transfer(request: TransferRequest): Promise<void> {
    await this.whenTakenOver();
    await this.splitTarget.receive(request);
  }

  async readSlots(request: ReadSlotsRequest): Promise<ReadSlotsResponse> {
    await this.whenTakenOver();
    return readSlots(this.core, request);
  }

  async check(fromRank: number, repair: boolean, pace: Pace): Promise<CheckResponse> {
    await this.whenTakenOver();
    if (this.site.placement.phase !== Phase.COMPLETE) throw unavailable(`${this.core.name} is being rebuilt`);
    if (fromRank >= RANK_END) return checkJournal(this.journal, repair, pace);
    return checkSlots(this.core, this.rebuilder, fromRank);
  }

  readObstacle(): string | undefined {
    // The clock is read here and not in a timer: a paused process wakes up believing that it is current.
    return this.obstacle() ?? (this.clock.nowMs() < this.links.leaseEndMs ? undefined : this.links.leaseObstacle);
  }

  /** A write needs no lease: that every parity bucket takes it proves as much. */
  writeObstacle(): string | undefined {
    if (this.core.isStandIn) return 'it is lost, and takes writes again when there is a spare node for it';
    return this.obstacle() ?? this.links.diskObstacle ?? (this.writer.isFull ? this.core.log.obstacle : undefined);
  }

  fullNode(): string | undefined {
    return this.links.fullNode;
  }

  tick(): void {
    const { core } = this;
    if (core.scope.closed) return;
    this.links.tick();
    core.log.tick();
    core.log.ledger.outcomes.expire(this.clock.wallMs());
    this.rebuilder.tick();
    core.wake();
  }

  report(): Partial<BucketReport> {
    const { store, log } = this.core;
    const { records, bytes } = store.directory;
    return {
      complete: this.tookOver && this.rebuilder.isComplete,
      damage: this.copy.damage,
      records,
      bytes,
      progress: this.tookOver ? 1 - store.missingCount / Math.max(1, records) : 0,
      lastVersion: log.ledger.lastVersion,
      serving: this.readObstacle() === undefined,
      mirroredAttempt: this.splitSource?.mirrored ? this.splitSource.split.attempt : 0,
      brokenAttempt: this.brokenAttempt,
      purgedAttempt: this.housekeeping.purgedAttempt,
      lostRecords: this.rebuilder.lostRecords,
    };
  }

  close(): void {
    const { core } = this;
    core.log.close('it has left this node');
    core.scope.close();
    this.splitSource?.close();
    this.splitSource = undefined;
    this.links.close();
    this.dispatcher.resume();
  }

  private start(): void {
    const { core } = this;
    this.links.update();
    core.scope.run(async () => {
      await takeOver(core, this.links);
      this.tookOver = true;
      this.rebuilder.start();
      this.splitTarget.start();
      this.housekeeping.start();
      this.followSplit();
      core.host.reportSoon();
      core.wake();
    });
  }

  /** What keeps the bucket from reads and writes alike. */
  private obstacle(): string | undefined {
    const { core } = this;
    if (core.scope.closed || this.copy.damage !== '') return this.copy.damage || 'it has left this node';
    if (!this.tookOver) return this.links.all.find((link) => !link.opening)?.obstacle ?? 'it is taking over';
    if (this.splitTarget.isWaiting) return 'it is waiting for the other half of its split';
    // The coordinators may yet switch on the old process's word, so nothing may happen here that the child lacks.
    if (this.isSplitBroken) return 'it restarted during a split, and waits for the coordinators';
    const { group, placement } = core.site;
    const settled = placement.phase === Phase.COMPLETE && this.rebuilder.isComplete;
    return group.salvaging && !settled ? 'it is saving what can be saved' : undefined;
  }

  private get isSplitBroken(): boolean {
    const split = this.brokenAttempt === 0 ? undefined : this.core.splitAs('parent');
    return split?.phase === SplitPhase.COPYING && split.attempt === this.brokenAttempt;
  }

  private followSplit(): void {
    const split = this.core.splitAs('parent');
    const copying = split?.phase === SplitPhase.COPYING && this.tookOver && !this.isSplitBroken ? split : undefined;
    if (copying?.attempt === this.splitSource?.split.attempt) return;
    this.splitSource?.close();
    this.splitSource = copying && new SplitSource(this.core, this.writer, this.rebuilder, copying);
  }

  private react(): void {
    const { core } = this;
    if (core.scope.closed) return;
    if (this.copy.damage !== '') {
      this.close();
      return;
    }
    this.dispatcher.resume();
    core.scope.notify();
    const overflowing = loadOf(core.site.table, core.store.directory) > 1;
    if (overflowing && !this.overflowing) core.host.reportSoon();
    this.overflowing = overflowing;
  }

  private async whenTakenOver(): Promise<void> {
    if (await this.core.scope.within(HOLD_MS, () => this.tookOver)) return;
    throw unavailable(`${this.core.name} cannot answer: ${this.obstacle()}`);
  }
}
