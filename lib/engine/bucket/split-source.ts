import { dataSite, HOLD_MS, targetOf } from '../../cluster';
import type { ClientOutcomes, ParityUpdate, TransferResponse, TransferredRecord } from '../../messages';
import { DataBucketRpc } from '../../rpc/services';
import { yieldTurn } from '../../runtime';
import { Scope } from '../../runtime/scope';
import { appendOutcome, type Outcome } from '../column';
import { sliceBytesOf } from '../host';
import { NO_RANK, slotBytesOf } from '../storage';
import type { BucketCore } from './core';
import type { Participant } from './delta-log';
import { AWAITS_HANDOVER } from './dispatcher';
import type { Rebuilder } from './rebuilder';
import type { Mirror, Writer } from './writer';

const MAX_QUEUED_BYTES = 16 * 1024 * 1024;
const MAX_PARCEL_BYTES = 1024 * 1024;
const OUTCOME_BYTES = 32;

interface Parcel {
  number: number;
  /** The donor's first delta that has a write in this parcel. */
  firstSequence: number;
  records: TransferredRecord[];
  outcomes: ClientOutcomes[];
  parityUpdates: ParityUpdate[];
  bytes: number;
  sent: boolean;
}

/** One attempt to hand the keys of `child` to `heir`, which in a split is that same bucket. */
export interface Handover {
  attempt: number;
  child: number;
  heir: number;
}

/**
 * The donor's side of a handover. It sends the heir one ordered queue of the records that
 * will move and of the writes to them. Once the copy is through, no such write is acknowledged before the
 * heir has it. So the switch may come at any time or never, and no key is frozen while it is awaited.
 */
export class SplitSource implements Mirror, Participant {
  /** The heir has every acknowledged write, and will go on having them. */
  mirrored = false;
  fullNode: string | undefined;
  readonly obstacle = AWAITS_HANDOVER;
  private readonly scope: Scope;
  private readonly queue: Parcel[] = [];
  private queuedBytes = 0;
  private parcels = 0;
  private acknowledgedParcels = 0;
  /** The last delta from before the copy was through. */
  private copiedThrough: number | undefined;
  private sendingSinceMs: number | undefined;

  constructor(
    private readonly core: BucketCore,
    private readonly writer: Writer,
    private readonly rebuilder: Rebuilder,
    readonly handover: Handover,
  ) {
    this.scope = new Scope(core.host.runtime.clock, 'the split has ended');
    writer.mirror = this;
    this.parcelWithRoom().outcomes = core.log.ledger.outcomes.toLists(({ hash }) =>
      core.isInheritedBy(hash, handover.child),
    );
    this.scope.run(() => this.copy());
    this.scope.run(() => this.deliver());
  }

  get acknowledged(): number {
    return (this.queue[0]?.firstSequence ?? Number.POSITIVE_INFINITY) - 1;
  }

  get isFull(): boolean {
    return this.queuedBytes >= MAX_QUEUED_BYTES;
  }

  /** The heir has everything that has been written here. */
  get isDrained(): boolean {
    return this.queue.length === 0;
  }

  /** The heir has not taken a parcel in the time that it may hold one. */
  get isStalled(): boolean {
    return this.sendingSinceMs !== undefined && this.core.host.runtime.clock.nowMs() - this.sendingSinceMs > HOLD_MS;
  }

  recordChanged(key: Buffer, record: Buffer | undefined, replacedBytes: number): void {
    if (this.moves(key)) this.add(record === undefined ? { deletedKey: key } : { stored: record }, replacedBytes);
  }

  writeEnded(clientId: string, settledBelow: number, outcome: Outcome): void {
    if (!this.core.isInheritedBy(outcome.hash, this.handover.child)) return;
    const parcel = this.parcelOfLastWrite();
    appendOutcome(parcel.outcomes, clientId, settledBelow, outcome);
    this.grow(parcel, OUTCOME_BYTES);
  }

  /**
   * Once the copy is through, the switch may come at any time. The parity file must then have no write that the heir
   * lacks, nor lack one that the heir has, so it is the heir that tells it of each.
   */
  takes(update: ParityUpdate): boolean {
    if (this.copiedThrough === undefined || !this.core.isInheritedBy(update.keyHash, this.handover.child)) return false;
    const parcel = this.parcelOfLastWrite();
    parcel.parityUpdates.push(update);
    this.grow(parcel, update.difference.length + OUTCOME_BYTES);
    return true;
  }

  close(): void {
    this.scope.close();
    this.writer.mirror = undefined;
    this.core.log.participants.delete(this);
  }

  private moves(key: Buffer): boolean {
    return this.core.isInheritedBy(this.core.placementHash(key), this.handover.child);
  }

  private async copy(): Promise<void> {
    const { core, scope } = this;
    for (let cursor = 0; cursor !== NO_RANK; ) {
      // Gentle steps would pile up in one parcel. Mirrored writes may never let the queue run empty, so it goes by number.
      const awaited = core.pacing.isGentle ? this.parcels - 1 : 0;
      await scope.until(() => this.queuedBytes < sliceBytesOf(core.site) && this.acknowledgedParcels >= awaited);
      cursor = this.copySlice(cursor);
      const missing = cursor !== NO_RANK && core.store.isMissing(cursor) ? [cursor] : [];
      if (missing.length > 0) await scope.retry(() => this.rebuilder.recover(missing, HOLD_MS));
      else await scope.guard(yieldTurn(core.host.runtime.clock));
    }
    core.log.participants.add(this);
    const lastOfCopy = this.parcels;
    this.copiedThrough = core.log.latest;
    await scope.until(() => this.acknowledgedParcels >= lastOfCopy);
    await this.whenParityMayFollow();
    this.mirrored = true;
    core.host.reportSoon();
    core.wake();
  }

  /** Queues the moving records among the next slots, and returns where to go on. Compaction waits meanwhile. */
  private copySlice(from: number): number {
    const { store, site, pacing } = this.core;
    const stepBytes = pacing.stepBytes(sliceBytesOf(site));
    let rank = store.directory.nextUsed(from);
    for (let bytes = 0; rank !== NO_RANK && bytes < stepBytes; rank = store.directory.nextUsed(rank + 1)) {
      const record = store.soundRecordAt(rank);
      if (record === undefined) break;
      if (this.moves(record.key)) this.add({ stored: Buffer.from(record.whole) }, 0);
      bytes += slotBytesOf(rank);
    }
    return rank;
  }

  private async deliver(): Promise<void> {
    const { core, scope } = this;
    for (;;) {
      await scope.until(() => this.queue.length > 0);
      const [parcel] = this.queue;
      parcel.sent = true;
      if (parcel.parityUpdates.length > 0) await this.whenParityMayFollow();
      this.sendingSinceMs = core.host.runtime.clock.nowMs();
      this.fullNode = (await scope.retry(() => this.send(parcel))).fullNode || undefined;
      this.sendingSinceMs = undefined;
      core.host.metrics.copied(this.handover.heir === this.handover.child ? 'split' : 'merge', bytesOf(parcel.records));
      this.queue.shift();
      this.queuedBytes -= parcel.bytes;
      this.acknowledgedParcels = parcel.number;
      scope.notify();
      core.log.advance();
      core.wake();
    }
  }

  /** The parity file must have no write that this node could forget, and must get each record's writes in order. */
  private async whenParityMayFollow(): Promise<void> {
    const { core, copiedThrough = 0 } = this;
    const { grouping } = this.writer;
    if (grouping === undefined) return;
    const { latest } = core.log;
    const isDue = (): boolean => this.scope.closed || grouping.mayHandOver(latest, copiedThrough);
    await this.scope.guard(core.scope.until(isDue));
  }

  private send({ number, records, outcomes, parityUpdates }: Parcel): Promise<TransferResponse> {
    const { host, site, log } = this.core;
    const heir = dataSite(site.table, this.handover.heir);
    return host.call(heir.placement, DataBucketRpc.transfer, {
      target: targetOf(host.state, heir),
      attempt: this.handover.attempt,
      number,
      records,
      outcomes,
      parityUpdates,
      lastVersion: log.ledger.lastVersion,
      horizonMs: log.ledger.outcomes.horizonMs,
    });
  }

  private add(record: TransferredRecord, replacedBytes: number): void {
    const parcel = this.parcelWithRoom();
    parcel.records.push(record);
    this.grow(parcel, replacedBytes + bytesOf([record]));
  }

  private grow(parcel: Parcel, bytes: number): void {
    parcel.bytes += bytes;
    this.queuedBytes += bytes;
  }

  /** However full it is: a write and what belongs to it must arrive together. */
  private parcelOfLastWrite(): Parcel {
    const last = this.queue.at(-1);
    return last === undefined || last.sent ? this.parcelWithRoom() : last;
  }

  private parcelWithRoom(): Parcel {
    const last = this.queue.at(-1);
    if (last !== undefined && !last.sent && last.bytes < MAX_PARCEL_BYTES) return last;
    const firstSequence = this.core.log.latest;
    const parcel: Parcel = {
      number: ++this.parcels,
      firstSequence,
      records: [],
      outcomes: [],
      parityUpdates: [],
      bytes: 0,
      sent: false,
    };
    this.queue.push(parcel);
    this.scope.notify();
    return parcel;
  }
}

function bytesOf(records: TransferredRecord[]): number {
  return records.reduce((sum, { stored, deletedKey }) => sum + ((stored ?? deletedKey)?.length ?? 0), 0);
}
