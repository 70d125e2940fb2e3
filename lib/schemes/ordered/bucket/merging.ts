// A merge at one of its three buckets. ../merges.ts has the protocol and its invariants.

import { isAlive } from '../../../cluster';
import type { KeySpan } from '../../../messages';
import { type Half, hasKey, isEmptySpan, type Merge, overlapOf, witnessesOf } from '../tree';
import type { Uses } from './holding';
import type { IncomingStreams } from './incoming-streams';
import type { OutgoingStreams } from './outgoing-streams';
import type { Passes } from './passes';

export class Merging {
  /** The buckets that have stopped answering as the old leaves, and sent everything. That may come before the switch does. */
  private steppedDown = { attempt: 0, buckets: new Set<number>() };

  constructor(
    private readonly bucket: Uses<'holding' | 'isInService'>,
    private readonly outgoing: OutgoingStreams,
    private readonly incoming: IncomingStreams,
  ) {}

  /** The attempt, once both halves have been copied here; otherwise 0. */
  get mirroredAttempt(): number {
    const { merge, tree } = this.bucket.holding;
    if (merge === undefined || merge.hasSwitched) return 0;
    const gained = tree.leavesOf(merge.split.child).filter(({ buckets }) => !buckets.includes(this.bucket.number));
    return gained.every((leaf) => this.incoming.isFilled(leaf)) ? merge.split.attempt : 0;
  }

  /** Writes that the retiring bucket alone has taken are waited for too, unless it is down. They are then lost with it. */
  get settledAttempt(): number {
    const { holding, host } = this.bucket;
    const { merge } = holding;
    if (!merge?.hasSwitched || this.mayLackWrites(merge)) return 0;
    const { child, attempt } = merge.split;
    const isDown = !isAlive(host.state, holding.table.groups[child].data[0]);
    return isDown || this.hasSteppedDown(merge, child) ? attempt : 0;
  }

  /** Whether a write of one of these keys, which an old leaf has confirmed, may still be on its way here. */
  mayLackWrites(span: KeySpan): boolean {
    return this.unsureHalves().some((half) => !isEmptySpan(overlapOf(half, span)));
  }

  /** A keeper that has been rebuilt refuses writes too. With its buddy it could confirm one that an earlier write beats. */
  mustRefuse(key: Buffer, isRead: boolean): boolean {
    if (this.bucket.holding.merge === undefined) return false;
    return this.unsureHalves().some((half) => hasKey(half, key) && (isRead || half.keeper === this.bucket.number));
  }

  /** If both witnesses of a half have been destroyed, there is nobody left to wait for. */
  private unsureHalves(): Half[] {
    const { merge } = this.bucket.holding;
    if (!merge?.hasSwitched) return [];
    return merge.halves.filter((half) => {
      const witnesses = this.witnessesOf(merge, half);
      const hasHeard = [half.keeper, merge.split.child].some((it) => this.hasSteppedDown(merge, it));
      return !hasHeard && witnesses.length > 0 && !witnesses.includes(this.bucket.number);
    });
  }

  noteSteppedDown(bucket: number, attempt: number): void {
    if (attempt > this.steppedDown.attempt) this.steppedDown = { attempt, buckets: new Set() };
    if (attempt === this.steppedDown.attempt) this.steppedDown.buckets.add(bucket);
    this.bucket.host.reportSoon();
  }

  /** Once on each connection, since the peer may have restarted. Its pass and the writes since have gone ahead. */
  async announceSteppingDown(): Promise<void> {
    const { bucket, outgoing } = this;
    const told = new WeakMap<Passes, number>();
    const untold = () => {
      const { merge } = bucket.holding;
      if (!merge?.hasSwitched || !bucket.isInService) return [];
      if (!merge.halves.some((half) => this.witnessesOf(merge, half).includes(bucket.number))) return [];
      const { attempt } = merge.split;
      return merge.halves.flatMap(({ keeper }) => {
        const stream = outgoing.to(keeper);
        return stream?.passes?.areDone && told.get(stream.passes) !== attempt
          ? { stream, passes: stream.passes, attempt }
          : [];
      });
    };
    for (;;) {
      await bucket.scope.until(() => untold().length > 0);
      for (const { stream, passes, attempt } of untold()) {
        told.set(passes, attempt);
        stream.flush({ steppedDownForMerge: attempt });
      }
    }
  }

  private hasSteppedDown({ split }: Merge, bucket: number): boolean {
    return this.steppedDown.attempt === split.attempt && this.steppedDown.buckets.has(bucket);
  }

  private witnessesOf(merge: Merge, half: Half): number[] {
    return witnessesOf(this.bucket.host.state, this.bucket.holding.table, merge, half);
  }
}
