import { isGone, type Site, sitesOfGroup } from '../../../cluster';
import { type Cross, type KeySpan, Role } from '../../../messages';
import { hasKey, holdersOf, isEmptySpan, overlapOf } from '../tree';
import type { TreeCore } from './core';
import { Feed } from './feed';
import { Passes } from './passes';
import type { SortedRecords } from './sorted-records';

export interface Outlet {
  readonly feed: Feed;
  /** The keys that the peer holds of those that this bucket has. */
  span: KeySpan;
  /** Of the last connection. */
  passes: Passes | undefined;
}

/** A bucket's feeds to every other holder of its keys: buddies, the new bucket of a split, and followers. */
export class Feeds {
  outlets: Outlet[] = [];

  constructor(
    private readonly core: TreeCore,
    private readonly records: SortedRecords,
  ) {}

  /** A node that would go past its memory budget if the bucket grew. A peer takes whatever is taken here. */
  get fullNode(): string | undefined {
    if (this.core.host.isFull) return this.core.site.placement.node;
    return this.outlets.find(({ feed }) => feed.isPeerFull)?.feed.peer.placement.node;
  }

  /** Undefined while the outlet has no connection. */
  passesOf({ feed, passes }: Outlet): Passes | undefined {
    return passes?.connection === feed.connection ? passes : undefined;
  }

  to(bucket: number): Outlet | undefined {
    return this.outlets.find(({ feed: { peer } }) => peer.groupNumber === bucket && peer.role === Role.DATA);
  }

  /** The bucket's follower, once that may have been filled. From then on it can take over before this node hears of it. */
  get successor(): Feed | undefined {
    const { number, resumedVersion } = this.core;
    return this.outlets.find(
      ({ feed: { peer }, passes }) =>
        peer.groupNumber === number && (passes !== undefined || peer.placement.epoch <= resumedVersion),
    )?.feed;
  }

  hasPassedTo(bucket: number): boolean {
    const outlet = this.to(bucket);
    return outlet !== undefined && this.passesOf(outlet)?.areDone === true;
  }

  update(): void {
    const { core } = this;
    const wanted = this.peers().map((peer) => {
      const { groupNumber, placement } = peer;
      const known = this.outlets.find(
        ({ feed }) => feed.peer.groupNumber === groupNumber && feed.peer.placement.epoch === placement.epoch,
      );
      return Object.assign(known ?? this.open(peer), { span: overlapOf(core.kept, core.tree.spanOf(groupNumber)) });
    });
    for (const { feed } of this.outlets.filter((outlet) => !wanted.includes(outlet))) feed.close();
    this.outlets = wanted;
    for (const { feed } of wanted) feed.update();
  }

  /** For a write that this bucket has taken as a leaf. While the leaf splits, the new bucket gets it this way (§5.3). */
  recordChanged(key: Buffer, record: Buffer): void {
    for (const { feed, span } of this.outlets) if (hasKey(span, key)) feed.addRecord(record);
  }

  cross(buddy: number, cross: Cross): void {
    this.to(buddy)?.feed.addCross(cross);
  }

  /** Offers some keys again to all who hold them, but for the bucket that they came from. */
  repeatPasses(span: KeySpan, except?: Site): void {
    for (const outlet of this.outlets) {
      const { groupNumber, role } = outlet.feed.peer;
      const isSource = groupNumber === except?.groupNumber && role === except.role;
      if (!isSource && !isEmptySpan(overlapOf(span, outlet.span))) this.passesOf(outlet)?.repeat();
    }
  }

  tick(): void {
    for (const { feed } of this.outlets) feed.tick();
  }

  close(): void {
    for (const { feed } of this.outlets.splice(0)) feed.close();
  }

  private peers(): Site[] {
    const { tree, leaves, number, site, host } = this.core;
    // A follower only listens.
    if (site.role === Role.FOLLOWER) return [];
    const halves = tree.halvesLeftAt(number).map(({ half }) => half);
    return [...new Set([...leaves, ...halves].flatMap(holdersOf))]
      .flatMap((bucket) => sitesOfGroup(site.table, bucket))
      .filter(({ placement }) => placement !== site.placement && !isGone(host.state, placement));
  }

  private open(peer: Site): Outlet {
    const { core, records } = this;
    const outlet: Outlet = {
      span: core.kept,
      passes: undefined,
      feed: new Feed(core, peer, (connection) => {
        outlet.passes = new Passes(core, records, outlet.feed, connection);
      }),
    };
    return outlet;
  }
}
