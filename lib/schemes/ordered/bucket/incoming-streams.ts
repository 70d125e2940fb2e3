import { findSite, isGone, type Site } from '../../../cluster';
import { MAX_COUNT } from '../../../engine/column';
import { StoredRecord } from '../../../engine/storage';
import { invalidArgument, required, unavailable } from '../../../errors';
import { MAX_EXPIRY_MS, MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../../limits';
import {
  type Cross,
  type Envelope,
  type FeedRequest,
  type FeedResponse,
  type KeySpan,
  type Offer,
  Phase,
  Role,
} from '../../../messages';
import type { Receiver, Sender } from '../../../rpc';
import { covers, hasKey, hullOf, isEmptySpan, overlapOf, type TreeNode } from '../tree';
import type { Uses } from './holding';
import { digestOf } from './passes';
import type { SortedRecords } from './sorted-records';

/** A copy that may be behind leaves reads to its buddy, but only while the buddy is heard from. */
const PATIENCE_MS = 1000;

/** One peer's stream, at its receiving end. */
export interface IncomingStream {
  readonly envelope: Envelope;
  readonly sender: Sender<FeedResponse>;
  readonly source: Site;
  /** What the source held when the stream opened. */
  readonly span: KeySpan;
  acknowledged: number;
  lacked: number;
  hasPassed: boolean;
  /** The source's horizon, once all that it sent before is on this disk, and what it has heard of this bucket's. */
  horizonMs: number;
  heardMs: number;
}

/** A buddy may have writes that this bucket lacks. */
interface Lag {
  /** When the buddy last showed that it is bringing this bucket up to date. */
  heardMs: number;
  /** The bucket has restarted, and has left every read to the buddy since. */
  wasAway: boolean;
}

export interface IncomingListener {
  crossed(cross: Cross): void;
  /** All that a bucket has taken as a leaf before this merge is on this disk. */
  steppedDownForMerge(bucket: number, attempt: number): void;
  /** The source may have given this bucket records that it has not given the other holders. */
  ended(stream: IncomingStream): void;
}

/** Takes in what the other holders of a bucket's keys send, and knows from that how current the bucket is. */
export class IncomingStreams {
  private readonly streams = new Set<IncomingStream>();
  /** The spans that a whole source has passed through. */
  private filled: KeySpan[] = [];
  private readonly behind = new Map<number, Lag>();
  /** The buckets that have ever finished a pass to this one. */
  private readonly passedBy = new Set<number>();
  private hasDonorSteppedDown = false;

  constructor(
    private readonly bucket: Uses<'diskObstacle' | 'holding' | 'isInService' | 'log'>,
    private readonly records: SortedRecords,
    private readonly listener: IncomingListener,
  ) {}

  /** After a restart. */
  doubtEverything(): void {
    const { holding, number, clock } = this.bucket;
    for (const bucket of holding.leaves.flatMap(({ buckets }) => buckets))
      if (bucket !== number) this.behind.set(bucket, { heardMs: clock.nowMs(), wasAway: true });
  }

  from(bucket: number): IncomingStream | undefined {
    return [...this.streams].find(({ source }) => source.groupNumber === bucket && source.role === Role.DATA);
  }

  /**
   * Whether to leave a leaf's reads to the buddy. Both may lack writes of the other's, and then nobody would answer. So
   * a bucket stands back only after a restart, or once its buddy has all that it has.
   */
  isBehind({ buckets }: TreeNode, hasAllFromHere: (buddy: number) => boolean): boolean {
    return buckets.some((bucket) => {
      const lag = this.behind.get(bucket);
      return lag !== undefined && this.isRecent(lag) && (lag.wasAway || hasAllFromHere(bucket));
    });
  }

  /**
   * Writes that the old leaf has confirmed may still be on their way to the new bucket of a split (§5.3). A copy that
   * was built during the split may have been filled from one that lacked them. The donor that gives the half away has them.
   */
  mayHaveHiddenKeys({ parent, buckets }: TreeNode): boolean {
    const { number, site } = this.bucket;
    if (parent?.split === undefined) return false;
    const { child } = parent.split;
    if (child === number && !this.hasDonorSteppedDown) return true;
    const isReplacement = site.placement.copyId > site.table.groups[child].born[0];
    return isReplacement && parent.buckets.some((donor) => !buckets.includes(donor) && !this.passedBy.has(donor));
  }

  isFilled(leaf: TreeNode): boolean {
    const { host, site } = this.bucket;
    if (this.filled.some((span) => covers(span, leaf))) return true;
    // After an accepted loss, a leaf that no other bucket can give starts again with what there is.
    const placements = leaf.buckets.map((bucket) => site.table.groups[bucket].data[0]);
    return site.group.salvaging && placements.every((it) => it.phase !== Phase.COMPLETE || isGone(host.state, it));
  }

  accept({ envelope: given, missed }: FeedRequest, sender: Sender<FeedResponse>): Receiver<FeedRequest> {
    const envelope = required(given, 'the envelope');
    let stream: IncomingStream | undefined;
    let hasEnded = false;
    this.bucket
      .whenReady(envelope.version)
      .then(() => {
        if (!hasEnded) stream = this.open(envelope, sender, missed);
      })
      .catch((error) => sender.close(this.bucket.errorFor(error)));
    return {
      message: (request) => {
        if (stream === undefined || !this.streams.has(stream)) throw unavailable('the stream is not open');
        this.receive(stream, request);
      },
      end: () => {
        hasEnded = true;
        if (stream !== undefined) this.end(stream);
      },
    };
  }

  /** A bucket that has been replaced may have records whose tombstones are gone, so it is not listened to. */
  update(): void {
    for (const stream of this.streams) if (this.sourceOf(stream.envelope) === undefined) this.end(stream);
    this.noteFilled([]);
  }

  close(): void {
    for (const { sender } of this.streams) sender.close(unavailable(`${this.bucket.name} has left this node`));
    this.streams.clear();
  }

  private sourceOf({ source }: Envelope): Site | undefined {
    const found = findSite(this.bucket.host.state, required(source, 'the source'), Role.DATA);
    return found?.table.id === this.bucket.site.table.id && !found.placement.damaged ? found : undefined;
  }

  private open(envelope: Envelope, sender: Sender<FeedResponse>, missed: boolean): IncomingStream {
    const { bucket } = this;
    const source = this.sourceOf(envelope);
    if (source === undefined) throw unavailable('the sender does not hold its bucket any more');
    if (bucket.diskObstacle !== undefined) throw bucket.refusal(bucket.diskObstacle);
    const earlier = this.from(source.groupNumber);
    if (earlier !== undefined) this.end(earlier);
    const halves = bucket.holding.tree.halvesLeftAt(source.groupNumber).map(({ half }) => half);
    const span = hullOf([bucket.holding.tree.spanOf(source.groupNumber), ...halves]);
    const stream = {
      envelope,
      sender,
      source,
      span,
      acknowledged: 0,
      lacked: 0,
      hasPassed: false,
      horizonMs: 0,
      heardMs: 0,
    };
    if (source.placement.phase !== Phase.COMPLETE) this.behind.delete(source.groupNumber);
    else if (missed || this.behind.has(source.groupNumber)) this.stillBehind(source.groupNumber);
    this.streams.add(stream);
    this.answer(stream);
    return stream;
  }

  private isRecent({ heardMs }: Lag): boolean {
    return this.bucket.clock.nowMs() - heardMs < PATIENCE_MS;
  }

  private stillBehind(buddy: number): void {
    const lag = this.behind.get(buddy);
    const wasAway = lag?.wasAway === true && this.isRecent(lag);
    this.behind.set(buddy, { heardMs: this.bucket.clock.nowMs(), wasAway });
  }

  private end(stream: IncomingStream): void {
    if (!this.streams.delete(stream)) return;
    stream.sender.close(unavailable('the stream has been replaced'));
    this.listener.ended(stream);
  }

  private receive(stream: IncomingStream, request: FeedRequest): void {
    const { bucket } = this;
    const { number, offer, passEnd, horizonMs, steppedDownForMerge } = request;
    const passedSpan = passEnd === undefined ? bucket.holding.held : required(passEnd.span, 'the span');
    const wallMs = bucket.clock.wallMs();
    for (const bytes of request.records) this.take(bytes);
    for (const bytes of request.offeredRecords)
      if (this.take(bytes) && !new StoredRecord(bytes).isExpired(wallMs)) stream.lacked++;
    this.hasDonorSteppedDown ||= request.steppedDown;
    for (const cross of request.crosses) this.listener.crossed(cross);
    if (offer !== undefined) this.answer(stream, this.differsFrom(offer));
    if (offer !== undefined && this.behind.has(stream.source.groupNumber)) this.stillBehind(stream.source.groupNumber);
    if (passEnd !== undefined) this.behind.delete(stream.source.groupNumber);
    stream.heardMs = Math.max(stream.heardMs, request.heardMs);
    if (passEnd !== undefined) this.inheritHorizon(passEnd.horizonMs);
    const commit = (obstacle?: string): void => {
      if (obstacle !== undefined) {
        this.end(stream);
        return;
      }
      stream.acknowledged = number;
      stream.horizonMs = Math.max(stream.horizonMs, horizonMs);
      if (passEnd !== undefined) this.passed(stream, passedSpan, passEnd.whole);
      if (steppedDownForMerge > 0) this.listener.steppedDownForMerge(stream.source.groupNumber, steppedDownForMerge);
      this.answer(stream);
    };
    bucket.log.whenCommitted(bucket.log.latest, commit);
  }

  /** A bucket that is being filled never sees the tombstones that are gone, so it must refuse what they would. */
  private inheritHorizon(horizonMs: number): void {
    const { log, isInService, holding } = this.bucket;
    const getsKeys = !isInService || holding.isFilling || holding.merge !== undefined;
    if (!getsKeys || horizonMs <= log.ledger.outcomes.horizonMs) return;
    log.ledger.outcomes.merge([], Math.min(horizonMs, MAX_EXPIRY_MS));
    log.touch();
  }

  /** Returns whether the record is news. A peer that is behind by a split may send keys that have left. */
  private take(bytes: Buffer): boolean {
    const record = new StoredRecord(bytes);
    const isSound = record.isSound(bytes.length) && record.length === bytes.length && record.version <= MAX_COUNT;
    if (!isSound || record.key.length > MAX_KEY_BYTES || record.value.length > MAX_VALUE_BYTES)
      throw invalidArgument('malformed record');
    return hasKey(this.bucket.holding.held, record.key) && this.records.merge(record) > 0;
  }

  private differsFrom({ span: given, records: count, digest }: Offer): boolean {
    const span = required(given, 'the span');
    if (isEmptySpan(overlapOf(span, this.bucket.holding.held))) return false;
    const ranks: number[] = [];
    this.records.walk(span, false, (rank) => ranks.push(rank) <= count);
    return ranks.length !== count || digestOf(this.records, ranks).digest !== digest;
  }

  private passed(stream: IncomingStream, span: KeySpan, whole: boolean): void {
    const { bucket } = this;
    // A follower is to have even the writes that only the bucket it follows has taken.
    const counts = bucket.site.role === Role.DATA || stream.source.groupNumber === bucket.number;
    stream.hasPassed = true;
    this.passedBy.add(stream.source.groupNumber);
    if (whole && counts) this.noteFilled([span]);
    bucket.host.reportSoon();
    bucket.wake();
  }

  /** Keys that have left do not count, since a merge may bring them back. */
  private noteFilled(spans: KeySpan[]): void {
    this.filled = [...this.filled.filter((it) => !spans.some((span) => covers(span, it))), ...spans]
      .map((it) => overlapOf(it, this.bucket.holding.held))
      .filter((it) => !isEmptySpan(it))
      .slice(-8);
  }

  private answer({ sender, acknowledged, lacked }: IncomingStream, differs?: boolean): void {
    sender.send({ acknowledged, differs, lacked, full: this.bucket.host.isFull });
  }
}
