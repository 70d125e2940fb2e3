import { isGone, type Site, sitesOfGroup } from '../../../cluster';
import { type KeySpan, Role } from '../../../messages';
import { hasKey, holdersOf, isEmptySpan, overlapOf } from '../tree';
import { BuddyStream } from './buddy-stream';
import type { Uses } from './holding';
import type { SortedRecords } from './sorted-records';

/** A bucket's streams to every other holder of its keys: buddies, those of a split or merge, and followers. */
export class OutgoingStreams {
  all: BuddyStream[] = [];
  /** The decision with which the bucket has restarted; 0 if it has not. */
  private readonly resumedVersion: number;

  constructor(
    private readonly bucket: Uses<'holding' | 'isInService' | 'log'>,
    private readonly records: SortedRecords,
  ) {
    this.resumedVersion = bucket.restarted ? bucket.host.state.version : 0;
  }

  to(bucket: number): BuddyStream | undefined {
    return this.all.find(({ buddy, peerSite }) => buddy === bucket && peerSite.role === Role.DATA);
  }

  /** The bucket's follower, once that may have been filled. From then on it can take over before this node hears of it. */
  get successor(): BuddyStream | undefined {
    return this.all.find(
      ({ buddy, peer, hasBeenOpen }) =>
        buddy === this.bucket.number && (hasBeenOpen || peer.epoch <= this.resumedVersion),
    );
  }

  hasPassedTo(bucket: number): boolean {
    return this.to(bucket)?.passes?.areDone === true;
  }

  update(): void {
    const wanted = this.peers().map(
      (site) =>
        this.all.find(({ buddy, peer }) => buddy === site.groupNumber && peer.epoch === site.placement.epoch) ??
        new BuddyStream(this.bucket, this.records, site),
    );
    for (const stream of this.all.filter((it) => !wanted.includes(it))) stream.close();
    this.all = wanted;
    for (const stream of wanted) stream.update();
  }

  /** For a write that this bucket has taken as a leaf. While the leaf splits, the new bucket gets it this way (§5.3). */
  sendWrite(key: Buffer, record: Buffer): void {
    for (const stream of this.all) if (hasKey(stream.span, key)) stream.addRecord(record);
  }

  /** Offers some keys again to all who hold them, but for the bucket that they came from. */
  repeatPasses(keys: KeySpan, except?: Site): void {
    for (const { buddy, peerSite, span, passes } of this.all) {
      const isSource = buddy === except?.groupNumber && peerSite.role === except.role;
      if (!isSource && !isEmptySpan(overlapOf(keys, span))) passes?.repeat();
    }
  }

  close(): void {
    for (const stream of this.all.splice(0)) stream.close();
  }

  private peers(): Site[] {
    const { holding, site, host } = this.bucket;
    // A follower only listens.
    if (site.role === Role.FOLLOWER) return [];
    const halves = holding.givenHalves.map(({ half }) => half);
    const retiringInto = holding.leaves.length === 0 ? (holding.merge?.buckets ?? []) : [];
    return [...new Set([...holding.leaves, ...halves].flatMap(holdersOf).concat(retiringInto))]
      .flatMap((bucket) => sitesOfGroup(site.table, bucket))
      .filter(({ placement }) => placement !== site.placement && !isGone(host.state, placement));
  }
}
