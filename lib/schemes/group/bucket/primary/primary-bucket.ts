import { dataSite, heirOf, isGone, LEASE_MS, owningBuckets, targetOf } from '../../../../cluster';
import {
  adoptTail,
  type DamageFound,
  fullNodeAmong,
  HashBucket,
  missingSlices,
  outlastEarlierHolder,
  salvageBy,
  sealCopies,
  settleTail,
} from '../../../../engine';
import {
  type BucketReport,
  ReadMembersRequest,
  type SlotRange,
  SplitPhase,
  type TransferRequest,
} from '../../../../messages';
import { PrimaryFileRpc } from '../../../../rpc/services';
import { callBucket, laneCountOf } from '../files';
import { GroupRanks } from './group-ranks';
import { GroupWriter } from './group-writer';
import type { ParityOpening } from './parity-link';
import { RecordRecovery } from './record-recovery';
import { Regrouping } from './regrouping';
import { seedParity } from './seeding';
import { checkStamps } from './stamps';
import { UpdateQueue } from './update-queue';

/** A bucket of the primary file: each of its records is a member of a record group, with parity in the parity file. */
export class PrimaryBucket extends HashBucket {
  readonly hasNoParity = false;
  readonly keepsLogAlone = true;
  readonly hasReaders = true;
  lacksKeys = false;
  private readonly updates: UpdateQueue = new UpdateQueue(this, (groupKey) => this.regrouping.freed(groupKey));
  private readonly ranks = new GroupRanks(Math.floor(this.number / laneCountOf(this)), this.log);
  readonly writer: GroupWriter = new GroupWriter(this, this.updates, this.ranks);
  readonly regrouping: Regrouping = new Regrouping(this, this.ranks, this.writer);
  private readonly recovery = new RecordRecovery(this, this.writer);
  private readonly seeding = new WeakSet<ParityOpening>();
  /** The handover whose heir has been asked to commit what it was given, and the one whose heir has. */
  private flushing = 0;
  private flushed = 0;

  decode(ranks: number[]): Promise<void> {
    return this.recovery.decode(ranks);
  }

  async salvage(): Promise<void> {
    await salvageBy(this, async () => {
      for (const ranks of missingSlices(this)) await this.decode(ranks);
    });
    if (this.lacksKeys) await this.takeRanksOfDescendants();
    this.lacksKeys = false;
  }

  override readObstacle(): string | undefined {
    return super.readObstacle() ?? this.updates.leaseObstacle();
  }

  override fullNode(): string | undefined {
    return super.fullNode() ?? fullNodeAmong(this, this.updates.links.values());
  }

  /** The parity file must have no write that this node could forget, and must get each record's writes in order. */
  override mayHandOver(latest: number, copiedThrough: number): boolean {
    return this.log.durable >= latest && this.updates.hasSentThrough(copiedThrough);
  }

  override parcelArrived({ parityUpdates, attempt }: TransferRequest): void {
    for (const update of parityUpdates) this.updates.inherit({ ...update, attempt });
  }

  /** A handover ends only when the heir has nothing of it left to send. */
  override report(): Partial<BucketReport> {
    return this.isHeirFlushed ? super.report() : { ...super.report(), purgedAttempt: 0 };
  }

  protected async takeOver(): Promise<void> {
    const { scope, updates, clock } = this;
    const startedMs = clock.nowMs();
    this.followParityFile();
    await scope.until(() => updates.isOpen);
    const sealedMs = clock.nowMs();
    const sequence = Math.max(0, ...[...updates.links.values()].map(({ opening }) => opening?.sequence ?? 0));
    if (this.copy.column.started) {
      adoptTail(this, await sealCopies(this, this.links));
      if (this.log.ledger.sequence < sequence) return this.fail('it lacks writes that its parity has');
    } else {
      // Until then the heir may still be telling the parity file of records that have ranks from here.
      await scope.until(() => this.isHeirFlushed);
      this.lacksKeys = await this.recovery.adoptKeys(sequence);
    }
    // Only the counters are stored, so at first every rank up to them is taken.
    this.ranks.takeUpTo(this.log.ledger.insertCounters);
    updates.resume();
    this.startReplicating();
    if (!this.isStandIn) this.regrouping.start();
    await settleTail(this);
    await outlastEarlierHolder(this, startedMs, sealedMs + LEASE_MS);
  }

  protected checkProtection(ranges: SlotRange[], repair: boolean): Promise<DamageFound> {
    return checkStamps(this, this.updates, ranges, repair);
  }

  protected override follow(): void {
    super.follow();
    this.followParityFile();
  }

  protected override react(): void {
    const { updates, seeding } = this;
    updates.pump();
    for (const link of this.life.hasTakenOver && this.isComplete ? updates.links.values() : []) {
      if (!link.opening?.needsSeeding || seeding.has(link.opening)) continue;
      seeding.add(link.opening);
      this.scope.run(() => seedParity(this, updates, link));
    }
    super.react();
  }

  protected override onTick(): void {
    this.updates.tick();
    this.regrouping.tick();
    super.onTick();
  }

  protected override onDurable(): void {
    this.updates.pump();
    this.scope.notify();
  }

  protected override release(): void {
    super.release();
    this.updates.close();
  }

  private get switchedAttempt(): number | undefined {
    const { donation } = this.ownership;
    return donation?.phase === SplitPhase.SWITCHED ? donation.attempt : undefined;
  }

  private get isHeirFlushed(): boolean {
    return this.switchedAttempt === undefined || this.switchedAttempt === this.flushed;
  }

  private followParityFile(): void {
    const { switchedAttempt } = this;
    this.updates.update();
    if (this.life.state !== 'reconciling') this.regrouping.update();
    if (switchedAttempt === undefined || switchedAttempt === this.flushing) return;
    this.flushing = switchedAttempt;
    this.scope.run(() => this.flushHeir(switchedAttempt));
  }

  /** A bucket answers a read of no members once all that it has is committed. */
  private async flushHeir(attempt: number): Promise<void> {
    await this.scope.retry(async () => {
      const { donation } = this.ownership;
      if (donation?.attempt !== attempt) return;
      await callBucket(
        this,
        [this.site.table, heirOf(donation)],
        PrimaryFileRpc.readMembers,
        ReadMembersRequest.create(),
      );
    });
    this.flushed = attempt;
    this.host.reportSoon();
    this.wake();
  }

  /** The lost part of the parity file knew of ranks that splits have carried to other buckets of this lane. */
  private async takeRanksOfDescendants(): Promise<void> {
    const { host, number, ranks } = this;
    for (const bucket of owningBuckets(this.site.table)) {
      if (bucket === number || !this.ownership.isInheritedBy(bucket, number)) continue;
      await this.scope.retry(async () => {
        const peer = dataSite(this.site.table, bucket);
        if (isGone(host.state, peer.placement)) return;
        const request = { target: targetOf(host.state, peer), bucketGroup: ranks.bucketGroup };
        ranks.takeUpTo((await host.call(peer.placement, PrimaryFileRpc.findHighestRanks, request)).insertCounters);
      });
    }
  }
}
