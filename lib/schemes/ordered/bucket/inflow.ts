import { findSite, isGone, type Site } from '../../../cluster';
import { StoredRecord } from '../../../engine/storage';
import { invalidArgument, LhstarError, required, unavailable } from '../../../errors';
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
import type { TreeCore } from './core';
import { digestOf } from './passes';
import type { SortedRecords } from './sorted-records';

/** A copy that may be behind leaves reads to its buddy, but only while the buddy is heard from. */
const PATIENCE_MS = 1000;
const MAX_VERSION = 2 ** 53 - 2 ** 48;

/** One peer's feed, at its receiving end. */
export interface Inlet {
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

export interface InflowListener {
  crossed(cross: Cross): void;
  /** The source may have given this bucket records that it has not given the other holders. */
  ended(inlet: Inlet): void;
}

/** Takes in what the other holders of a bucket's keys send, and knows from that how current the bucket is. */
export class Inflow {
  private readonly inlets = new Set<Inlet>();
  /** The spans that a whole source has passed through. */
  private filled: KeySpan[] = [];
  private readonly behind = new Map<number, Lag>();
  /** The buckets that have ever finished a pass to this one. */
  private readonly passedBy = new Set<number>();
  private hasDonorSteppedDown = false;

  constructor(
    private readonly core: TreeCore,
    private readonly records: SortedRecords,
    private readonly listener: InflowListener,
  ) {}

  /** After a restart. */
  doubtEverything(): void {
    const { leaves, number, clock } = this.core;
    for (const bucket of leaves.flatMap(({ buckets }) => buckets))
      if (bucket !== number) this.behind.set(bucket, { heardMs: clock.nowMs(), wasAway: true });
  }

  from(bucket: number): Inlet | undefined {
    return [...this.inlets].find(({ source }) => source.groupNumber === bucket && source.role === Role.DATA);
  }

  /** Each buddy may lack writes of the other's. They must not then leave the reads to each other. */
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
    const { number, site } = this.core;
    if (parent?.split === undefined) return false;
    const { child } = parent.split;
    if (child === number && !this.hasDonorSteppedDown) return true;
    const isReplacement = site.placement.copyId > site.table.groups[child].born[0];
    return isReplacement && parent.buckets.some((donor) => !buckets.includes(donor) && !this.passedBy.has(donor));
  }

  isFilled(leaf: TreeNode): boolean {
    const { host, site } = this.core;
    if (this.filled.some((span) => covers(span, leaf))) return true;
    // After an accepted loss, a leaf that no other bucket can give starts again with what there is.
    const placements = leaf.buckets.map((bucket) => site.table.groups[bucket].data[0]);
    return site.group.salvaging && placements.every((it) => it.phase !== Phase.COMPLETE || isGone(host.state, it));
  }

  accept({ envelope: given, missed }: FeedRequest, sender: Sender<FeedResponse>): Receiver<FeedRequest> {
    const envelope = required(given, 'the envelope');
    let inlet: Inlet | undefined;
    let hasEnded = false;
    this.core
      .catchUpWith(envelope.version)
      .then(() => {
        if (!hasEnded) inlet = this.open(envelope, sender, missed);
      })
      .catch((error) => {
        if (!(error instanceof LhstarError)) throw error;
        sender.close(error);
      });
    return {
      message: (request) => {
        if (inlet === undefined || !this.inlets.has(inlet)) throw unavailable('the stream is not open');
        this.receive(inlet, request);
      },
      end: () => {
        hasEnded = true;
        if (inlet !== undefined) this.end(inlet);
      },
    };
  }

  /** A bucket that has been replaced may have records whose tombstones are gone, so it is not listened to. */
  update(): void {
    for (const inlet of this.inlets) if (this.sourceOf(inlet.envelope) === undefined) this.end(inlet);
  }

  close(): void {
    for (const { sender } of this.inlets) sender.close(unavailable(`${this.core.name} has left this node`));
    this.inlets.clear();
  }

  private sourceOf({ source }: Envelope): Site | undefined {
    const found = findSite(this.core.host.state, required(source, 'the source'), Role.DATA);
    return found?.table.id === this.core.site.table.id && !found.placement.damaged ? found : undefined;
  }

  private open(envelope: Envelope, sender: Sender<FeedResponse>, missed: boolean): Inlet {
    const { core } = this;
    const source = this.sourceOf(envelope);
    if (source === undefined) throw unavailable('the sender does not hold its bucket any more');
    if (core.diskObstacle !== undefined) throw unavailable(`${core.name} cannot answer: ${core.diskObstacle}`);
    const earlier = this.from(source.groupNumber);
    if (earlier !== undefined) this.end(earlier);
    const halves = core.tree.halvesLeftAt(source.groupNumber).map(({ half }) => half);
    const span = hullOf([core.tree.spanOf(source.groupNumber), ...halves]);
    const inlet = {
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
    this.inlets.add(inlet);
    this.answer(inlet);
    return inlet;
  }

  private isRecent({ heardMs }: Lag): boolean {
    return this.core.clock.nowMs() - heardMs < PATIENCE_MS;
  }

  private stillBehind(buddy: number): void {
    const lag = this.behind.get(buddy);
    const wasAway = lag?.wasAway === true && this.isRecent(lag);
    this.behind.set(buddy, { heardMs: this.core.clock.nowMs(), wasAway });
  }

  private end(inlet: Inlet): void {
    if (!this.inlets.delete(inlet)) return;
    inlet.sender.close(unavailable('the stream has been replaced'));
    this.listener.ended(inlet);
  }

  private receive(inlet: Inlet, request: FeedRequest): void {
    const { core } = this;
    const { number, offer, passEnd, horizonMs } = request;
    const passedSpan = passEnd === undefined ? core.held : required(passEnd.span, 'the span');
    const wallMs = core.clock.wallMs();
    for (const bytes of request.records) this.take(bytes);
    for (const bytes of request.offeredRecords)
      if (this.take(bytes) && !new StoredRecord(bytes).isExpired(wallMs)) inlet.lacked++;
    this.hasDonorSteppedDown ||= request.steppedDown;
    for (const cross of request.crosses) this.listener.crossed(cross);
    if (offer !== undefined) this.answer(inlet, this.differsFrom(offer));
    if (offer !== undefined && this.behind.has(inlet.source.groupNumber)) this.stillBehind(inlet.source.groupNumber);
    if (passEnd !== undefined) this.behind.delete(inlet.source.groupNumber);
    inlet.heardMs = Math.max(inlet.heardMs, request.heardMs);
    if (passEnd !== undefined) this.inheritHorizon(passEnd.horizonMs);
    const commit = (obstacle?: string): void => {
      if (obstacle !== undefined) {
        this.end(inlet);
        return;
      }
      inlet.acknowledged = number;
      inlet.horizonMs = Math.max(inlet.horizonMs, horizonMs);
      if (passEnd !== undefined) this.passed(inlet, passedSpan, passEnd.whole);
      this.answer(inlet);
    };
    core.log.whenCommitted(core.log.latest, commit);
  }

  /** A bucket that is being filled never sees the tombstones that are gone, so it must refuse what they would. */
  private inheritHorizon(horizonMs: number): void {
    const { log, isInService, isFilling } = this.core;
    if ((isInService && !isFilling) || horizonMs <= log.ledger.outcomes.horizonMs) return;
    log.ledger.outcomes.merge([], Math.min(horizonMs, MAX_EXPIRY_MS));
    log.touch();
  }

  /** Returns whether the record is news. A peer that is behind by a split may send keys that have left. */
  private take(bytes: Buffer): boolean {
    const record = new StoredRecord(bytes);
    const isSound = record.isSound(bytes.length) && record.length === bytes.length && record.version <= MAX_VERSION;
    if (!isSound || record.key.length > MAX_KEY_BYTES || record.value.length > MAX_VALUE_BYTES)
      throw invalidArgument('malformed record');
    return hasKey(this.core.held, record.key) && this.records.merge(record) > 0;
  }

  private differsFrom({ span: given, records: count, digest }: Offer): boolean {
    const span = required(given, 'the span');
    if (isEmptySpan(overlapOf(span, this.core.held))) return false;
    const ranks: number[] = [];
    this.records.walk(span, false, (rank) => ranks.push(rank) <= count);
    return ranks.length !== count || digestOf(this.records, ranks).digest !== digest;
  }

  private passed(inlet: Inlet, span: KeySpan, whole: boolean): void {
    const { core } = this;
    // A follower is to have even the writes that only the bucket it follows has taken.
    const counts = core.site.role === Role.DATA || inlet.source.groupNumber === core.number;
    inlet.hasPassed = true;
    this.passedBy.add(inlet.source.groupNumber);
    if (whole && counts)
      this.filled = [
        ...this.filled.filter((it) => !covers(span, it) && !isEmptySpan(overlapOf(it, core.held))),
        span,
      ].slice(-8);
    core.host.reportSoon();
    core.wake();
  }

  private answer({ sender, acknowledged, lacked }: Inlet, differs?: boolean): void {
    sender.send({ acknowledged, differs, lacked, full: this.core.host.isFull });
  }
}
