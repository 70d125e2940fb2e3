import { LhstarError, required } from '../../../errors';
import { type KeySpan, Phase } from '../../../messages';
import { ALL_KEYS, type TreeNode } from '../tree';
import type { TreeCore } from './core';
import type { Feeds, Outlet } from './feeds';
import type { Passes } from './passes';
import type { SortedRecords } from './sorted-records';

/**
 * The end of a split at one of its donors (§5.3). The half that has gone to the other two buckets is deleted only once
 * both have all of it on their disks, so no key is ever hidden in a message, and none falls below two copies.
 */
export class Handover {
  /** The attempts whose half has been deleted. */
  purged: number[] = [];

  constructor(
    private readonly core: TreeCore,
    private readonly records: SortedRecords,
    private readonly feeds: Feeds,
  ) {}

  async run(): Promise<void> {
    const { core } = this;
    const next = () =>
      core.tree
        .halvesLeftAt(core.number)
        .find(({ half, attempt }) => !this.purged.includes(attempt) && this.isReady(half));
    // A follower, and a journal that has lost its last frame, may bring keys that have long gone elsewhere.
    await this.keepOnly(core.kept);
    for (;;) {
      await core.scope.until(() => next() !== undefined);
      const { half, attempt = 0 } = next() ?? {};
      if (half === undefined || !(await this.deliver(half))) continue;
      const current = core.tree.halvesLeftAt(core.number).map((it) => it.attempt);
      await this.removeAll(half);
      this.purged = [...this.purged.filter((it) => current.includes(it)), attempt];
      core.host.reportSoon();
    }
  }

  /** Either donor has every write that both have confirmed, so the new bucket serves reads on the word of one. */
  async announceSteppingDown(): Promise<void> {
    const { core, feeds } = this;
    const told = new WeakSet<Passes>();
    const untold = (): Outlet[] =>
      feeds.outlets.filter((outlet) => {
        const passes = feeds.passesOf(outlet);
        return passes?.areDone && !told.has(passes) && this.isHeir(outlet.feed.peer.groupNumber);
      });
    for (;;) {
      await core.scope.until(() => core.isInService && untold().length > 0);
      for (const { feed, passes } of untold()) {
        told.add(required(passes, 'the passes'));
        feed.flush({ steppedDown: true });
      }
    }
  }

  private isHeir(bucket: number): boolean {
    const { tree, number } = this.core;
    return tree.halvesLeftAt(number).some(({ half }) => half.parent?.split?.child === bucket);
  }

  private isEmpty(half: TreeNode): boolean {
    return this.records.slice(half, false, 1).ranks.length === 0;
  }

  private isReady(half: TreeNode): boolean {
    const { feeds, core } = this;
    const isListening = (bucket: number): boolean =>
      feeds.hasPassedTo(bucket) && core.site.table.groups[bucket].data[0].phase === Phase.COMPLETE;
    return half.buckets.every(isListening) || this.isEmpty(half);
  }

  /** Returns false if a stream broke, or a bucket was replaced, before both had everything. */
  private async deliver(half: TreeNode): Promise<boolean> {
    const { feeds, core } = this;
    if (this.isEmpty(half)) return true;
    const passes = half.buckets.flatMap((bucket) => {
      const outlet = feeds.to(bucket);
      return (outlet && feeds.passesOf(outlet)) ?? [];
    });
    try {
      await core.scope.guard(Promise.all(passes.map((it) => it.delivered())));
    } catch (error) {
      if (core.scope.closed || !(error instanceof LhstarError)) throw error;
    }
    return passes.length === 2 && passes.every(({ connection }) => !connection.scope.closed);
  }

  private async keepOnly({ from, to }: KeySpan): Promise<void> {
    if (from.length > 0) await this.removeAll({ ...ALL_KEYS, to: from });
    if (to.length > 0) await this.removeAll({ ...ALL_KEYS, from: to });
  }

  private async removeAll(span: KeySpan): Promise<void> {
    const { core, records } = this;
    for (let { ranks } = records.slice(span); ranks.length > 0; { ranks } = records.slice(span)) {
      for (const rank of ranks) records.remove(rank);
      await core.turn();
    }
  }
}
