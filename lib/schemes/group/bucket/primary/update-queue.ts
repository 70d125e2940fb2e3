import { dataSite, homeOf, isGone, owningBuckets } from '../../../../cluster';
import type { Participant } from '../../../../engine';
import { type ParityUpdate, Phase, SplitPhase, type TableState } from '../../../../messages';
import { addTo, parityFileOf, type Uses } from '../files';
import { ParityLink } from './parity-link';
import { type Pending, pendingOf } from './pending';

/** Leases come from two parity buckets, so that reads go on while one of them is silent. */
const LEASE_GRANTORS = 2;

/**
 * A primary bucket as a client of the parity file (LH*g §2.3). A write is committed once its update is there.
 *
 * An update leaves only when this node's disk has it, and so has a follower. The parity file is therefore never ahead
 * of a copy that may serve next, and such a copy brings it up to date by sending the end of its own log again.
 */
export class UpdateQueue implements Participant {
  /** By the number of the parity bucket. One that is lost has none, and its updates count as done. */
  readonly links = new Map<number, ParityLink>();
  /** In the order of the log. */
  private pending: Pending[] = [];
  private grantors: ParityLink[] = [];
  private sendableThrough = 0;

  constructor(
    private readonly bucket: Uses<'links' | 'log' | 'ownership' | 'resizing'>,
    private readonly onFreed: (groupKey: number) => void,
  ) {}

  get acknowledged(): number {
    return (this.pending[0]?.sequence ?? Number.POSITIVE_INFINITY) - 1;
  }

  get obstacle(): string {
    const links = [...this.links.values()];
    const oldest = this.pending[0] && this.links.get(homeOf(parityFileOf(this.bucket), this.pending[0].address));
    return (oldest ?? links.find(({ opening }) => opening === undefined))?.obstacle ?? 'it is waiting for its parity';
  }

  /** No parity bucket takes anything more from an earlier holder of this bucket. */
  get isOpen(): boolean {
    return [...this.links.values()].every(({ opening }) => opening !== undefined);
  }

  /**
   * A replacement first seals every parity bucket, so a lease from any of them will do. With none left, this bucket
   * cannot be replaced before it has filled a new one.
   */
  leaseObstacle(): string | undefined {
    const { grantors, bucket } = this;
    const nowMs = bucket.clock.nowMs();
    for (const { leaseEndMs } of grantors) if (nowMs < leaseEndMs) return undefined;
    return grantors[0]?.obstacle ?? (bucket.isStandIn ? 'it has no parity left' : undefined);
  }

  hasSentThrough(sequence: number): boolean {
    return this.pending.every((it) => it.sequence > sequence || it.handedIn !== 0);
  }

  /** Takes up the updates of the deltas that an earlier process, or an earlier holder, may have left unsent. */
  resume(): void {
    const { log, ownership } = this.bucket;
    // Only a handover from before the restart can have had these updates. One that this process begins waits until they
    // are committed.
    const donation = this.bucket.resizing.isBroken ? ownership.donation : undefined;
    for (const { sequence, parityUpdates } of log.ledger.deltasAfter(log.ledger.committed)) {
      for (const update of parityUpdates) {
        const pending = this.queue(update, sequence);
        // Whether the heir has it is not known, and the coordinators may yet switch on the earlier process's word.
        if (donation && this.bucket.ownership.isInheritedBy(update.keyHash, donation.child))
          pending.handedIn = donation.attempt;
      }
    }
    log.waitFor(this);
    this.followHandovers();
  }

  /** For a write that has just been made here. */
  submit(update: ParityUpdate): void {
    const { log, ownership } = this.bucket;
    log.changes.parityUpdates.push(update);
    const pending = this.queue(update, log.latest);
    pending.isFresh = true;
    if (this.bucket.resizing.source?.takes(update)) pending.handedIn = ownership.donation?.attempt ?? 0;
  }

  /** For a write that a donor has handed over. */
  inherit(update: ParityUpdate): void {
    const { log } = this.bucket;
    log.changes.parityUpdates.push(update);
    this.queue(update, log.latest);
  }

  /** For an update that changes nothing here, and so is in no delta. */
  queue(update: ParityUpdate, sequence: number): Pending {
    const pending = pendingOf(update, sequence, this.pending.at(-1));
    this.pending.push(pending);
    return pending;
  }

  /** Follows the parity file's buckets and their placements. */
  update(): void {
    const { bucket, links } = this;
    const file = parityFileOf(bucket);
    const placements = new Map(owningBuckets(file).map((number) => [number, dataSite(file, number).placement]));
    for (const [number, link] of links) {
      const placement = placements.get(number);
      if (placement?.epoch === link.peer.epoch && !isGone(bucket.host.state, placement)) continue;
      link.disconnect();
      links.delete(number);
    }
    for (const [number, placement] of placements) {
      if (links.has(number) || isGone(bucket.host.state, placement)) continue;
      links.set(number, new ParityLink(bucket, number, placement, (batch) => this.applied(batch)));
    }
    for (const link of links.values()) {
      // Updates that have a new home must get there in order, with those that came after them.
      if (link.batch?.some(({ address }) => homeOf(file, address) !== link.parityBucket)) link.connect();
      link.update();
    }
    const all = [...links.values()].sort((left, right) => left.parityBucket - right.parityBucket);
    this.grantors = all.slice(0, LEASE_GRANTORS).map((_, offset) => all[(bucket.number + offset) % all.length]);
    this.followHandovers();
  }

  /** Sends each parity bucket that has no batch all that is ready for it. */
  pump(): void {
    const { bucket, links } = this;
    const followers = bucket.links.all.filter((link) => bucket.log.waitsFor(link));
    const copied = Math.min(bucket.log.durable, ...followers.map((link) => link.acknowledged));
    this.sendableThrough = Math.max(this.sendableThrough, copied);
    const batches = this.pending.length === 0 ? undefined : this.gather(parityFileOf(bucket));
    for (const link of links.values()) {
      const batch = batches?.get(link);
      if (link.isIdle && (batch !== undefined || link.seeded !== undefined)) link.sendBatch(batch ?? []);
    }
    if (batches !== undefined) this.sweep();
  }

  /** Beside leases, heartbeats bring word that a peer has room again, or that one being rebuilt has started over. */
  tick(): void {
    const file = parityFileOf(this.bucket);
    for (const link of this.links.values()) {
      const isBuilding = dataSite(file, link.parityBucket).placement.phase === Phase.BUILDING;
      link.tick(this.grantors.includes(link) || link.isPeerFull || isBuilding);
    }
  }

  close(): void {
    for (const link of this.links.values()) link.disconnect();
    this.links.clear();
  }

  private gather(file: TableState): Map<ParityLink, Pending[]> {
    const batches = new Map<ParityLink, Pending[]>();
    const heirHas = this.bucket.resizing.source?.acknowledged ?? 0;
    for (const pending of this.pending) {
      if (pending.sequence > this.sendableThrough) break;
      if (pending.handedIn !== 0 && pending.sequence <= heirHas) this.finish(pending);
      if (pending.handedIn !== 0 || pending.awaits?.isDone === false) continue;
      const link = this.links.get(homeOf(file, pending.address));
      if (link === undefined) this.finish(pending);
      else if (link.isIdle) addTo(batches, link, pending);
    }
    return batches;
  }

  /** When a handover ends, each update that was part of it falls to the bucket that has the key. */
  private followHandovers(): void {
    const { ownership } = this.bucket;
    const { donation, inheritance } = ownership;
    const handing = donation?.phase === SplitPhase.COPYING ? donation.attempt : 0;
    const isInheriting = inheritance?.phase === SplitPhase.COPYING || inheritance?.phase === SplitPhase.SWITCHED;
    for (const pending of this.pending) {
      const { attempt, keyHash } = pending.update;
      if (pending.handedIn !== handing) pending.handedIn = 0;
      pending.isDone ||= attempt === 0 ? !ownership.owns(keyHash) : !(isInheriting && inheritance.attempt === attempt);
    }
    this.sweep();
  }

  private applied(batch: Pending[]): void {
    for (const pending of batch) this.finish(pending);
    this.sweep();
    this.pump();
  }

  private finish(pending: Pending): void {
    const { before, after, groupKey } = pending.update;
    if (pending.isFresh && !pending.isDone && before !== 0 && after === 0) this.onFreed(groupKey);
    pending.isDone = true;
  }

  private sweep(): void {
    const { length } = this.pending;
    this.pending = this.pending.filter(({ isDone }) => !isDone);
    if (this.pending.length === length) return;
    this.bucket.log.advance();
    this.bucket.wake();
  }
}
