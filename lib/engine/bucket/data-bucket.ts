import { HOLD_MS, isTokenControlled, type Site } from '../../cluster';
import { invalidArgument, unavailable } from '../../errors';
import {
  type BucketReport,
  type CheckResponse,
  Phase,
  type ReadSlotsRequest,
  type ReadSlotsResponse,
  type ScanBucketRequest,
  type ScanBucketResponse,
  type Token,
  type TransferRequest,
  type TransferResponse,
} from '../../messages';
import { type Clock, coalesced } from '../../runtime';
import { type BucketHost, checkJournal, type HostedBucket } from '../host';
import type { Journal, Pace } from '../journal';
import { RANK_END } from '../storage';
import type { Caller } from './caller';
import { BucketCore } from './core';
import type { DataCopy } from './data-copy';
import { Dispatcher, type Gate } from './dispatcher';
import { Housekeeping } from './housekeeping';
import { checkSlots, readSlots } from './inspection';
import { Links } from './links';
import type { ProtectionKind } from './parts';
import type { Protection } from './protection';
import { Rebuilder } from './rebuilder';
import { ReedSolomon } from './reed-solomon';
import { Resizing } from './resizing';
import { scanSlice } from './scan';
import { type Handover, SplitSource } from './split-source';
import { SplitTarget } from './split-target';
import { TokenHolder } from './token-holder';
import { Writer } from './writer';

/** One placement of a data bucket: puts the parts together, and decides when they may serve. */
export class DataBucket implements HostedBucket, Gate {
  readonly journal: Journal;
  readonly protection: Protection;
  private readonly clock: Clock;
  private readonly core: BucketCore;
  private readonly links: Links;
  private readonly writer: Writer;
  private readonly rebuilder: Rebuilder;
  private readonly dispatcher: Dispatcher;
  private readonly splitTarget: SplitTarget;
  private readonly housekeeping: Housekeeping;
  private readonly resizing: Resizing;
  private readonly tokenHolder: TokenHolder | undefined;

  /** `restarted`: an earlier process may have held this very placement under this very decision. */
  constructor(
    host: BucketHost,
    site: Site,
    readonly copy: DataCopy,
    restarted: boolean,
    Kind: ProtectionKind = ReedSolomon,
  ) {
    this.clock = host.runtime.clock;
    this.journal = copy.journal;
    const core = new BucketCore(host, site, copy, { sealed: () => this.links.pump(), committed: () => core.wake() });
    this.core = core;
    this.writer = new Writer(core);
    this.rebuilder = new Rebuilder(core);
    this.links = new Links(
      core,
      () => this.core.hasTakenOver && core.store.missingCount === this.rebuilder.lostRecords,
    );
    this.dispatcher = new Dispatcher(core, this, this.writer, this.rebuilder);
    const mayTidy = (): boolean => this.writeObstacle() === undefined;
    const { writer, rebuilder } = this;
    const isHandoverBroken = (): boolean => this.resizing.isBroken;
    this.protection = new Kind({ core, gate: this, links: this.links, writer, rebuilder, restarted, isHandoverBroken });
    core.protection = this.protection;
    const housekeeping = new Housekeeping(core, writer, rebuilder, mayTidy);
    const startSource = (handover: Handover): SplitSource => new SplitSource(core, writer, rebuilder, handover);
    this.housekeeping = housekeeping;
    this.splitTarget = new SplitTarget(core, writer, rebuilder, housekeeping);
    this.resizing = new Resizing(core, housekeeping, startSource, restarted);
    if (isTokenControlled(site.table)) {
      const isFit = (): boolean => mayTidy() && rebuilder.isComplete;
      this.tokenHolder = new TokenHolder({ core, writer, housekeeping, startSource, isFit });
    }
    core.wake = coalesced(this.clock, () => this.react());
    copy.sealChanges = () => core.log.seal();
    if (copy.damage === '') this.start();
  }

  get site(): Site {
    return this.core.site;
  }

  /** No earlier holder of this bucket answers reads any more. */
  get hasTakenOver(): boolean {
    return this.core.hasTakenOver;
  }

  /** Every copy has every change made here. */
  get isCommitted(): boolean {
    return this.core.log.latest === this.core.log.ledger.committed;
  }

  update(site: Site): void {
    const { core } = this;
    const { ownership } = core;
    const { level, isActive } = ownership;
    core.site = site;
    ownership.follow(site.table);
    if (core.scope.closed) return;
    // The heir may lack the writes that are still waiting, and takes no more from here. Their clients ask again.
    if (ownership.level > level || (isActive && !ownership.isActive))
      core.log.failWaiters('it has just split or merged');
    if (this.core.hasTakenOver) this.resizing.follow();
    this.protection.update?.();
    this.links.update();
  }

  execute(caller: Caller): void {
    this.dispatcher.execute(caller);
  }

  scan(request: ScanBucketRequest): Promise<ScanBucketResponse> {
    return scanSlice(this.core, this, this.rebuilder, request);
  }

  async transfer(request: TransferRequest): Promise<TransferResponse> {
    await this.whenWritable();
    await this.splitTarget.receive(request);
    return { fullNode: this.links.fullNode ?? '' };
  }

  async activate(): Promise<void> {
    await (await this.whenHolderOfTokens()).activate();
  }

  /** Returns whether the token has been used. */
  async passToken(token: Token): Promise<boolean> {
    return (await this.whenHolderOfTokens()).receive(token);
  }

  async readSlots(request: ReadSlotsRequest): Promise<ReadSlotsResponse> {
    await this.whenTakenOver();
    return readSlots(this.core, request);
  }

  async check(fromRank: number, repair: boolean, pace: Pace): Promise<CheckResponse> {
    await this.whenTakenOver();
    if (this.site.placement.phase !== Phase.COMPLETE) throw unavailable(`${this.core.name} is being rebuilt`);
    if (fromRank >= RANK_END) return checkJournal(this.journal, repair, pace);
    return checkSlots(this.core, this.rebuilder, fromRank, repair);
  }

  readObstacle(): string | undefined {
    // The clock is read here and not in a timer: a paused process wakes up believing that it is current.
    const hasLease = this.clock.nowMs() < this.links.leaseEndMs;
    return this.obstacle() ?? (hasLease ? this.protection.readObstacle?.() : this.links.leaseObstacle);
  }

  /** A write needs no lease: that every parity bucket takes it proves as much. */
  writeObstacle(): string | undefined {
    if (this.core.isStandIn) return 'it is lost, and takes writes again when there is a spare node for it';
    return this.obstacle() ?? this.links.diskObstacle ?? (this.writer.isFull ? this.core.log.obstacle : undefined);
  }

  fullNode(): string | undefined {
    return this.links.fullNode ?? this.protection.fullNode?.() ?? this.writer.mirror?.fullNode;
  }

  tick(): void {
    this.core.pacing.tick();
    const { core } = this;
    if (core.scope.closed) return;
    this.links.tick();
    this.protection.tick?.();
    core.log.tick();
    core.log.ledger.outcomes.expire(this.clock.nowMs());
    this.rebuilder.tick();
    core.wake();
  }

  report(): Partial<BucketReport> {
    const { store, log } = this.core;
    const { records, bytes } = store.directory;
    const report = {
      complete: this.core.hasTakenOver && this.rebuilder.isComplete,
      damage: this.copy.damage,
      records,
      bytes,
      // A replacement decodes already while it waits out its predecessor's lease.
      progress: records > 0 ? 1 - store.missingCount / records : Number(this.core.hasTakenOver),
      lastVersion: log.ledger.lastVersion,
      serving: this.readObstacle() === undefined,
      ...this.resizing.report(),
      ...(this.core.hasTakenOver && this.tokenHolder?.report()),
      lostRecords: this.rebuilder.lostRecords,
      logEnd: this.core.isStandIn && this.copy.column.started ? log.ledger.sequence : undefined,
    };
    this.protection.amendReport?.(report);
    return report;
  }

  close(): void {
    const { core } = this;
    core.log.close('it has left this node');
    core.scope.close();
    this.resizing.close();
    this.tokenHolder?.close();
    this.links.close();
    this.protection.close?.();
    this.dispatcher.resume();
  }

  private start(): void {
    const { core } = this;
    this.links.update();
    core.scope.run(async () => {
      await this.protection.takeOver();
      core.log.ledger.born = core.site.group.born[core.site.placement.index] ?? 0;
      this.core.hasTakenOver = true;
      this.rebuilder.start();
      this.splitTarget.start();
      this.housekeeping.start();
      this.resizing.follow();
      this.tokenHolder?.start();
      core.host.reportSoon();
      core.wake();
    });
  }

  /** What keeps the bucket from reads and writes alike. */
  private obstacle(): string | undefined {
    const { core } = this;
    if (core.scope.closed || this.copy.damage !== '') return this.copy.damage || 'it has left this node';
    if (!this.core.hasTakenOver) return this.links.all.find((link) => !link.opening)?.obstacle ?? 'it is taking over';
    if (this.resizing.isBroken) return 'it restarted during a split or merge, and waits for the coordinators';
    const { group, placement } = core.site;
    const settled = placement.phase === Phase.COMPLETE && this.rebuilder.isComplete;
    return group.salvaging && !settled ? 'it is saving what can be saved' : undefined;
  }

  private react(): void {
    const { core } = this;
    if (core.scope.closed) return;
    if (this.copy.damage !== '') {
      this.close();
      return;
    }
    this.protection.react?.();
    this.dispatcher.resume();
    if (this.tokenHolder === undefined) this.resizing.noticeCollision();
    else if (this.core.hasTakenOver && !core.isStandIn) this.tokenHolder.judge();
    core.scope.notify();
  }

  private async whenWritable(): Promise<void> {
    if (await this.core.scope.within(HOLD_MS, () => this.writeObstacle() === undefined)) return;
    throw unavailable(`${this.core.name} cannot answer: ${this.writeObstacle()}`);
  }

  private async whenHolderOfTokens(): Promise<TokenHolder> {
    await this.whenWritable();
    if (this.tokenHolder === undefined) throw invalidArgument('no token controls the splits of this table');
    return this.tokenHolder;
  }

  private async whenTakenOver(): Promise<void> {
    if (await this.core.scope.within(HOLD_MS, () => this.core.hasTakenOver)) return;
    throw unavailable(`${this.core.name} cannot answer: ${this.obstacle()}`);
  }
}
