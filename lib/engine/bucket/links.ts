import { Phase, type Placement, Role } from '../../messages';
import type { BucketCore } from './core';
import { Link, type LinkOwner } from './link';

/** A data bucket's streams to all its parity buckets, and to its follower if it has one. */
export class Links implements LinkOwner {
  reconciled = false;
  all: Link[] = [];
  /** Reads may be served until then: no other bucket can have taken over the column. */
  leaseEndMs = 0;

  constructor(
    private readonly core: BucketCore,
    private readonly slotsAreFit: () => boolean,
  ) {}

  get canSeed(): boolean {
    return this.core.site.placement.phase === Phase.COMPLETE && this.slotsAreFit();
  }

  /** Why a write could not be acknowledged now, if that is known in advance. */
  get diskObstacle(): string | undefined {
    if (this.core.copy.journal.failure !== '') return this.core.log.obstacle;
    for (const link of this.all) if (link.diskError !== '') return link.obstacle;
    return undefined;
  }

  /** A node that would go past its memory budget if the bucket grew. */
  get fullNode(): string | undefined {
    if (this.core.host.isFull) return this.core.site.placement.node;
    for (const link of this.all) if (link.isPeerFull) return link.peer.node;
    return undefined;
  }

  get leaseObstacle(): string {
    const nowMs = this.core.host.runtime.clock.nowMs();
    return this.all.find((link) => link.leaseEndMs <= nowMs)?.obstacle ?? 'it is waiting for its lease';
  }

  /** Follows the group's placements. */
  update(): void {
    const { log, site } = this.core;
    const follower = site.group.followers.filter(({ index }) => index === site.placement.index);
    const wanted = [
      ...site.group.parity.map((peer) => this.linkTo(Role.PARITY, peer)),
      ...follower.map((peer) => this.linkTo(Role.FOLLOWER, peer)),
    ];
    for (const link of this.all.filter((it) => !wanted.includes(it))) {
      link.close();
      log.participants.delete(link);
    }
    this.all = wanted;
    for (const link of wanted) link.update();
    this.linkChanged();
  }

  startFlowing(): void {
    this.reconciled = true;
    this.pump();
    this.core.log.awaitDisk();
    this.linkChanged();
  }

  pump(): void {
    for (const link of this.all) link.pump();
  }

  linkChanged(): void {
    const { log } = this.core;
    let leaseEndMs = Number.POSITIVE_INFINITY;
    for (const link of this.all) if (log.participants.has(link)) leaseEndMs = Math.min(leaseEndMs, link.leaseEndMs);
    this.leaseEndMs = leaseEndMs;
    log.advance();
    this.core.wake();
  }

  tick(): void {
    for (const link of this.all) link.tick();
  }

  close(): void {
    for (const link of this.all) link.close();
    this.all = [];
  }

  private linkTo(role: Role, peer: Placement): Link {
    const existing = this.all.find(
      (link) => link.role === role && link.peer.index === peer.index && link.peer.epoch === peer.epoch,
    );
    if (existing !== undefined) return existing;
    const link = new Link(this.core, this, role, peer);
    // A peer placed under this process's eyes has nothing until it is started. Any other may already count.
    if (!this.reconciled || peer.phase === Phase.COMPLETE) this.core.log.participants.add(link);
    return link;
  }
}
