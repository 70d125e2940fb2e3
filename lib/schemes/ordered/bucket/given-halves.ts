import { LhstarError, required } from '../../../errors';
import { type KeySpan, Phase } from '../../../messages';
import { ALL_KEYS, type TreeNode } from '../tree';
import type { BuddyStream } from './buddy-stream';
import type { Uses } from './holding';
import type { OutgoingStreams } from './outgoing-streams';
import type { Passes } from './passes';
import type { SortedRecords } from './sorted-records';

/**
 * The end of a split at one of its donors (§5.3). The half that has gone to the other two buckets is deleted only once
 * both have all of it on their disks, so no key is ever hidden in a message, and none falls below two copies.
 */
export class GivenHalves {
  /** The attempts whose half has been deleted. */
  purged: number[] = [];
  /** It has no stray keys. A merge must wait for that, or they would pass for current ones. */
  isTidy = false;

  constructor(
    private readonly bucket: Uses<'holding' | 'isInService'>,
    private readonly records: SortedRecords,
    private readonly outgoing: OutgoingStreams,
  ) {}

  async run(): Promise<void> {
    const { bucket } = this;
    const next = () =>
      bucket.holding.givenHalves.find(({ half, attempt }) => !this.purged.includes(attempt) && this.isReady(half));
    // A follower, and a journal that has lost its last frame, may bring keys that have long gone elsewhere.
    await this.keepOnly(bucket.holding.kept);
    this.isTidy = true;
    for (;;) {
      await bucket.scope.until(() => next() !== undefined);
      const { half, attempt = 0 } = next() ?? {};
      if (half === undefined || !(await this.deliver(half))) continue;
      const current = bucket.holding.givenHalves.map((it) => it.attempt);
      await this.removeAll(half);
      this.purged = [...this.purged.filter((it) => current.includes(it)), attempt];
      bucket.host.reportSoon();
    }
  }

  /** Either donor has every write that both have confirmed, so the new bucket serves reads on the word of one. */
  async announceSteppingDown(): Promise<void> {
    const { bucket, outgoing } = this;
    const told = new WeakSet<Passes>();
    const untold = (): BuddyStream[] =>
      outgoing.all.filter(({ passes, buddy }) => passes?.areDone && !told.has(passes) && this.isHeir(buddy));
    for (;;) {
      await bucket.scope.until(() => bucket.isInService && untold().length > 0);
      for (const stream of untold()) {
        told.add(required(stream.passes, 'the passes'));
        stream.flush({ steppedDown: true });
      }
    }
  }

  private isHeir(bucket: number): boolean {
    return this.bucket.holding.givenHalves.some(({ half }) => half.parent?.split?.child === bucket);
  }

  private isEmpty(half: TreeNode): boolean {
    return this.records.slice(half, false, 1).ranks.length === 0;
  }

  private isReady(half: TreeNode): boolean {
    const { outgoing, bucket } = this;
    const isListening = (holder: number): boolean =>
      outgoing.hasPassedTo(holder) && bucket.site.table.groups[holder].data[0].phase === Phase.COMPLETE;
    return half.buckets.every(isListening) || this.isEmpty(half);
  }

  /** Returns false if a stream broke, or a bucket was replaced, before both had everything. */
  private async deliver(half: TreeNode): Promise<boolean> {
    const { outgoing, bucket } = this;
    if (this.isEmpty(half)) return true;
    const passes = half.buckets.flatMap((bucket) => outgoing.to(bucket)?.passes ?? []);
    try {
      await bucket.scope.guard(Promise.all(passes.map((it) => it.delivered())));
    } catch (error) {
      if (bucket.scope.closed || !(error instanceof LhstarError)) throw error;
    }
    return passes.length === 2 && passes.every(({ connection }) => !connection.scope.closed);
  }

  private async keepOnly({ from, to }: KeySpan): Promise<void> {
    if (from.length > 0) await this.removeAll({ ...ALL_KEYS, to: from });
    if (to.length > 0) await this.removeAll({ ...ALL_KEYS, from: to });
  }

  private async removeAll(span: KeySpan): Promise<void> {
    const { bucket, records } = this;
    for (let { ranks } = records.slice(span); ranks.length > 0; { ranks } = records.slice(span)) {
      for (const rank of ranks) records.remove(rank, true);
      await bucket.yieldToCommit();
    }
  }
}
