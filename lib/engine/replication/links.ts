// Replication by deltas. A data bucket has one *link* to each copy of its column, and each answer on it is a *lease*.
// A write is committed only when every link has acknowledged it, and a read is served only under every link's lease.
import { Phase, type Placement, Role } from '../../messages';
import { Link, type LinkingBucket, type LinkOwner } from './link';

/** A data bucket's streams to all its parity buckets, and to its follower if it has one. */
export class Links implements LinkOwner {
  all: Link[] = [];
  /** Reads may be served until then: no other bucket can have taken over the column. */
  leaseEndMs = 0;

  constructor(
    private readonly bucket: LinkingBucket,
    private readonly slotsAreFit: () => boolean,
  ) {}

  get canSeed(): boolean {
    return this.bucket.isComplete && this.slotsAreFit();
  }

  /** Why a write could not be acknowledged now, if that is known in advance. */
  get diskObstacle(): string | undefined {
    if (this.bucket.copy.journal.failure !== '') return this.bucket.log.obstacle;
    for (const link of this.all) if (link.diskError !== '') return link.obstacle;
    return undefined;
  }

  get leaseObstacle(): string {
    const nowMs = this.bucket.clock.nowMs();
    return this.all.find((link) => link.leaseEndMs <= nowMs)?.obstacle ?? 'it is waiting for its lease';
  }

  /** Follows the group's placements. */
  update(): void {
    const { log, site } = this.bucket;
    const follower = site.group.followers.filter(({ index }) => index === site.placement.index);
    const wanted = [
      ...site.group.parity.map((peer) => this.linkTo(Role.PARITY, peer)),
      ...follower.map((peer) => this.linkTo(Role.FOLLOWER, peer)),
    ];
    for (const link of this.all.filter((it) => !wanted.includes(it))) {
      link.disconnect();
      log.stopWaitingFor(link);
    }
    this.all = wanted;
    for (const link of wanted) link.update();
    this.linkChanged();
  }

  /** Call once the bucket knows its log. */
  startFlowing(): void {
    this.pump();
    this.bucket.log.awaitDisk();
    this.linkChanged();
  }

  pump(): void {
    for (const link of this.all) link.pump();
  }

  linkChanged(): void {
    const { log } = this.bucket;
    let leaseEndMs = Number.POSITIVE_INFINITY;
    for (const link of this.all) if (log.waitsFor(link)) leaseEndMs = Math.min(leaseEndMs, link.leaseEndMs);
    this.leaseEndMs = leaseEndMs;
    log.advance();
    this.bucket.wake();
  }

  tick(): void {
    for (const link of this.all) link.tick();
  }

  close(): void {
    for (const link of this.all) link.disconnect();
    this.all = [];
  }

  private linkTo(role: Role, peer: Placement): Link {
    const existing = this.all.find(
      (link) => link.role === role && link.peer.index === peer.index && link.peer.epoch === peer.epoch,
    );
    if (existing !== undefined) return existing;
    const link = new Link(this.bucket, this, role, peer);
    // A peer that is placed while this bucket runs is empty until this link fills it. Any other may already count.
    if (this.bucket.life.state === 'reconciling' || peer.phase === Phase.COMPLETE) this.bucket.log.waitFor(link);
    return link;
  }
}
