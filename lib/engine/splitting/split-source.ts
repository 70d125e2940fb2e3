import { addressOf, CALL_TIMEOUT_MS, dataSite, HOLD_MS, targetOf } from '../../cluster';
import type { ClientOutcomes, ParityUpdate, TransferResponse, TransferredRecord } from '../../messages';
import { DataBucketRpc } from '../../rpc/services';
import { yieldTurn } from '../../runtime';
import type { Scope } from '../../runtime/scope';
import type { KeyChange, Mirror } from '../change-feed';
import { appendOutcome, type Outcome } from '../column';
import type { Participant } from '../delta-log';
import { AWAITS_HANDOVER } from '../hashing/dispatcher';
import type { Uses } from '../hashing/parts';
import { NO_RANK, slotBytesOf } from '../storage';

const MAX_QUEUED_BYTES = 16 * 1024 * 1024;
const MAX_PARCEL_BYTES = 1024 * 1024;
const OUTCOME_BYTES = 32;
/** An heir refuses a parcel that has not reached its parity within a hold. On a slow link, a retry finds it there. */
const SLOW_ATTEMPTS = 3;

interface Parcel {
  number: number;
  /** The donor's first delta that has a write in this parcel. */
  firstSequence: number;
  records: TransferredRecord[];
  outcomes: ClientOutcomes[];
  parityUpdates: ParityUpdate[];
  bytes: number;
  sent: boolean;
  endsCopy: boolean;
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
  /** Of the parcel that is being sent. */
  private attempts = 0;

  constructor(
    private readonly bucket: Uses<'feed' | 'log' | 'mayHandOver' | 'ownership' | 'pacing' | 'rebuilder' | 'store'>,
    readonly handover: Handover,
  ) {
    this.scope = bucket.newScope('the split has ended');
    bucket.feed.mirrorTo(this);
    this.parcelWithRoom().outcomes = bucket.log.ledger.outcomes.toLists(({ placementHash }) =>
      bucket.ownership.isInheritedBy(placementHash, handover.child),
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

  /** The heir has not taken a parcel in the time that it may hold one, and not because the link is slow. */
  get isStalled(): boolean {
    const { clock, host, site } = this.bucket;
    const waitedMs = clock.nowMs() - (this.sendingSinceMs ?? Number.POSITIVE_INFINITY);
    if (waitedMs <= HOLD_MS) return false;
    const address = addressOf(host.state, dataSite(site.table, this.handover.heir).placement);
    return this.attempts > SLOW_ATTEMPTS || host.runtime.network.stillMs(address) > Math.min(waitedMs, CALL_TIMEOUT_MS);
  }

  /** Queues a parcel, so that being drained shows that the heir is still there. */
  probe(): void {
    this.parcelOfLastWrite();
  }

  changed({ key, record, replacedBytes }: KeyChange): void {
    if (this.moves(key)) this.add(record === undefined ? { deletedKey: key } : { stored: record }, replacedBytes);
  }

  writeEnded(clientId: string, settledBelow: number, outcome: Outcome): void {
    if (!this.bucket.ownership.isInheritedBy(outcome.placementHash, this.handover.child)) return;
    const parcel = this.parcelOfLastWrite();
    appendOutcome(parcel.outcomes, clientId, settledBelow, outcome);
    this.grow(parcel, OUTCOME_BYTES);
  }

  /**
   * Returns whether the heir is to send a write's parity update in the donor's place. Once the copy is through, the
   * switch may come at any time, and parity must then have exactly the writes that the heir has.
   */
  takes(update: ParityUpdate): boolean {
    if (this.copiedThrough === undefined || !this.bucket.ownership.isInheritedBy(update.keyHash, this.handover.child))
      return false;
    const parcel = this.parcelOfLastWrite();
    parcel.parityUpdates.push(update);
    this.grow(parcel, update.difference.length + OUTCOME_BYTES);
    return true;
  }

  close(): void {
    this.scope.close();
    this.bucket.feed.mirrorTo(undefined);
    this.bucket.log.stopWaitingFor(this);
  }

  private moves(key: Buffer): boolean {
    return this.bucket.ownership.isInheritedBy(this.bucket.ownership.hashOf(key), this.handover.child);
  }

  private async copy(): Promise<void> {
    const { bucket, scope } = this;
    for (let cursor = 0; ; ) {
      // Small steps would merge into one large parcel unless each waits for the parcel before it. Mirrored writes may
      // keep the queue from ever being empty, so the wait is for a parcel's number.
      const awaited = bucket.pacing.isGentle ? this.parcels - 1 : 0;
      await scope.until(() => this.queuedBytes < bucket.sliceBytes && this.acknowledgedParcels >= awaited);
      cursor = this.copySlice(cursor);
      if (cursor === NO_RANK) break;
      const missing = bucket.store.isMissing(cursor) ? [cursor] : [];
      if (missing.length > 0) await scope.retry(() => bucket.rebuilder.recover(missing));
      else await scope.guard(yieldTurn(bucket.clock));
    }
    bucket.log.waitFor(this);
    this.parcelOfLastWrite().endsCopy = true;
    const lastOfCopy = this.parcels;
    this.copiedThrough = bucket.log.latest;
    await scope.until(() => this.acknowledgedParcels >= lastOfCopy);
    await this.whenMayHandOver();
    this.mirrored = true;
    bucket.host.reportSoon();
    bucket.wake();
  }

  /** Queues the moving records among the next slots, and returns where to go on. Compaction waits meanwhile. */
  private copySlice(from: number): number {
    const { store, sliceBytes, pacing } = this.bucket;
    const stepBytes = pacing.stepBytes(sliceBytes);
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
    const { bucket, scope } = this;
    for (;;) {
      await scope.until(() => this.queue.length > 0);
      const [parcel] = this.queue;
      parcel.sent = true;
      if (parcel.parityUpdates.length > 0) await this.whenMayHandOver();
      this.sendingSinceMs = bucket.clock.nowMs();
      this.fullNode = (await scope.retry(() => this.send(parcel))).fullNode || undefined;
      this.sendingSinceMs = undefined;
      this.attempts = 0;
      bucket.host.metrics.copied(
        this.handover.heir === this.handover.child ? 'split' : 'merge',
        bytesOf(parcel.records),
      );
      this.queue.shift();
      this.queuedBytes -= parcel.bytes;
      this.acknowledgedParcels = parcel.number;
      scope.notify();
      bucket.log.advance();
      bucket.wake();
    }
  }

  private async whenMayHandOver(): Promise<void> {
    const { bucket, copiedThrough = 0 } = this;
    const { latest } = bucket.log;
    await this.scope.guard(bucket.scope.until(() => this.scope.closed || bucket.mayHandOver(latest, copiedThrough)));
  }

  private send({ number, records, outcomes, parityUpdates, endsCopy }: Parcel): Promise<TransferResponse> {
    const { host, site, log } = this.bucket;
    const heir = dataSite(site.table, this.handover.heir);
    this.attempts++;
    return host.call(heir.placement, DataBucketRpc.transfer, {
      target: targetOf(host.state, heir),
      attempt: this.handover.attempt,
      number,
      records,
      outcomes,
      parityUpdates,
      endsCopy,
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
    const firstSequence = this.bucket.log.latest;
    const parcel: Parcel = {
      number: ++this.parcels,
      firstSequence,
      records: [],
      outcomes: [],
      parityUpdates: [],
      bytes: 0,
      sent: false,
      endsCopy: false,
    };
    this.queue.push(parcel);
    this.scope.notify();
    return parcel;
  }
}

function bytesOf(records: TransferredRecord[]): number {
  return records.reduce((sum, { stored, deletedKey }) => sum + ((stored ?? deletedKey)?.length ?? 0), 0);
}
