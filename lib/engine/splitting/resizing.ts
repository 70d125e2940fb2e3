// A split or merge is a *handover*: a *donor* sends an *heir* some keys in *parcels*, and mirrors the writes to them.
// One decision then *switches* who owns them. At no time do both serve a key, and the heir has every acknowledged write.
// Each try has its own *attempt* number, so that parcels and reports of an earlier one are told apart.
import { heirOf, loadOf } from '../../cluster';
import { type BucketReport, type Split, SplitPhase } from '../../messages';
import type { Housekeeping } from '../hashing/housekeeping';
import type { Uses } from '../hashing/parts';
import { SplitSource } from './split-source';

/** A data bucket's part in the splits and merges that the coordinators decide: what it does, and what it reports. */
export class Resizing {
  /** While a handover copies from this bucket. */
  source: SplitSource | undefined;
  /**
   * The handover that was copying when this process started; 0 if none was. The last process may have reported it as
   * mirrored, but its queue of parcels is gone, so it cannot go on.
   */
  private readonly brokenAttempt: number;
  private cleanup = { attempt: 0, pass: 0 };
  private collidedAfter = 0;
  private growthSeen = 0;

  constructor(
    private readonly bucket: Uses<'feed' | 'log' | 'mayHandOver' | 'ownership' | 'pacing' | 'rebuilder' | 'store'>,
    private readonly housekeeping: Housekeeping,
  ) {
    this.brokenAttempt = bucket.restarted ? (this.copying?.attempt ?? 0) : 0;
  }

  /** The coordinators may yet switch on the old process's word, so nothing may happen here that the heir lacks. */
  get isBroken(): boolean {
    return this.brokenAttempt !== 0 && this.copying?.attempt === this.brokenAttempt;
  }

  /** Call once the bucket has taken over, and after each decision from then on. */
  follow(): void {
    const copying = this.isBroken ? undefined : this.copying;
    if (copying?.attempt !== this.source?.handover.attempt) {
      this.close();
      this.source =
        copying &&
        new SplitSource(this.bucket, { attempt: copying.attempt, child: copying.child, heir: heirOf(copying) });
    }
    const attempt = this.leftOver?.attempt;
    if (attempt !== undefined && attempt !== this.cleanup.attempt)
      this.cleanup = { attempt, pass: this.housekeeping.purge() };
  }

  /** One collision is reported for each split, however many there are (LH* §3.3.1). */
  noticeCollision(): void {
    const { bucket } = this;
    const { table } = bucket.site;
    const hasGrown = bucket.pacing.growth !== this.growthSeen;
    this.growthSeen = bucket.pacing.growth;
    if (!hasGrown || this.collidedAfter > table.splitsStarted || loadOf(table, bucket.store.directory) <= 1) return;
    this.collidedAfter = table.splitsStarted + 1;
    bucket.host.reportSoon();
  }

  report(): Partial<BucketReport> {
    const { source, cleanup, brokenAttempt, collidedAfter } = this;
    return {
      mirroredAttempt: source?.mirrored ? source.handover.attempt : 0,
      brokenAttempt,
      purgedAttempt: this.housekeeping.hasPurged(cleanup.pass) ? cleanup.attempt : 0,
      collidedAfter,
    };
  }

  close(): void {
    this.source?.close();
    this.source = undefined;
  }

  private get copying(): Split | undefined {
    const { donation } = this.bucket.ownership;
    return donation?.phase === SplitPhase.COPYING ? donation : undefined;
  }

  /** The split or merge that has left copies here which are not needed. */
  private get leftOver(): Split | undefined {
    const { donation, inheritance } = this.bucket.ownership;
    if (donation?.phase === SplitPhase.SWITCHED) return donation;
    return inheritance?.phase === SplitPhase.ABANDONED ? inheritance : undefined;
  }
}
