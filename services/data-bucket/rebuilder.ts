import { LhstarError, unavailable } from '../../lib/errors';
import { Phase } from '../../lib/messages';
import { backoffMs } from '../../lib/runtime/scope';
import { decodeSlots, sliceBytesOf, unreadableColumns } from '../../lib/segment';
import { forEachSlot, rangesOf, StoredRecord, slotBytesOf } from '../../lib/storage';
import type { BucketCore } from './core';
import { missingSlices, salvage } from './salvage';

/** A decode can fail for a moment, while a neighbour repairs a record of its own. */
const FAILURES_UNTIL_LOST = 6;
const RANGES_IN_FLIGHT = 2;
const LOST_RETRY_MS = 5000;
const MAX_STAND_IN_BYTES = 16 * 1024 * 1024;

/**
 * Fills a data bucket's missing slots from parity: those that a request needs at once (record recovery,
 * LH*RS §4.1), and all the others in the background (bucket recovery, §4.2). A record that fails its
 * checksum in a healthy bucket comes back the same way.
 */
export class Rebuilder {
  /** Nothing has been decoded or dropped that the journal does not have. */
  private saved: boolean;
  private readonly wanted = new Set<number>();
  private readonly failures = new Map<number, number>();
  private lastError = '';

  constructor(private readonly core: BucketCore) {
    this.saved = core.copy.column.isSeeded;
  }

  get isComplete(): boolean {
    return this.saved && this.core.store.missingCount === 0;
  }

  get obstacle(): string {
    return this.lastError || 'it is decoding records from parity';
  }

  get lostRecords(): number {
    if (this.hasNoParity) return this.core.store.missingCount;
    return [...this.failures.values()].filter((count) => count >= FAILURES_UNTIL_LOST).length;
  }

  isLost(rank: number): boolean {
    return this.hasNoParity || (this.failures.get(rank) ?? 0) >= FAILURES_UNTIL_LOST;
  }

  start(): void {
    this.core.scope.run(() => this.serveRequests());
    if (!this.core.isStandIn) this.core.scope.run(() => this.keepWhole());
  }

  /** Asks for a missing slot ahead of the others. The bucket is woken when it has come. */
  request(rank: number): void {
    this.wanted.add(rank);
    this.core.scope.notify();
  }

  /** Resolves when none of these slots is missing, and rejects if that takes longer than `timeoutMs`. */
  async recover(ranks: number[], timeoutMs: number): Promise<void> {
    const { scope, store } = this.core;
    for (const rank of ranks) this.wanted.add(rank);
    scope.notify();
    const found = await scope.within(timeoutMs, () => !ranks.some((rank) => store.isMissing(rank)));
    if (!found) throw unavailable(`${this.core.name} is not ready: ${this.obstacle}`);
  }

  /** A stand-in borrows another bucket's node, so it keeps little. */
  tick(): void {
    const { isStandIn, store } = this.core;
    if (isStandIn && this.wanted.size === 0 && store.pages.allocatedBytes > MAX_STAND_IN_BYTES) store.forgetContents();
  }

  /** Decodes missing slots, given in ascending order. Those that fail their checksum stay missing. */
  async decode(ranks: number[], alsoLost?: number[]): Promise<void> {
    const { core } = this;
    const { host, store, scope } = core;
    // Parity must have the last change to each of these slots.
    await scope.guard(core.log.allCommitted());
    const ranges = rangesOf(ranks);
    const retry = ranks.reduce((most, rank) => Math.max(most, this.failures.get(rank) ?? 0), 0);
    const lost = alsoLost ?? unreadableColumns(host, core.site);
    const slots = await scope.guard(decodeSlots(host, core.site, ranges, lost, retry));
    forEachSlot(ranges, (rank, offset) => {
      if (store.isMissing(rank)) this.install(rank, new StoredRecord(slots, offset));
    });
    host.metrics.rebuiltBytes.inc(slots.length);
    core.wake();
  }

  private get hasNoParity(): boolean {
    const { placement, group } = this.core.site;
    return placement.phase === Phase.COMPLETE && !group.parity.some(({ phase }) => phase === Phase.COMPLETE);
  }

  private install(rank: number, record: StoredRecord): void {
    const { core } = this;
    if (record.isSound(slotBytesOf(rank)) && core.indexHash(record.key) === core.store.directory.hashAt(rank)) {
      core.store.install(rank, record);
      this.saved = false;
      if (this.failures.size > 0) this.failures.delete(rank);
    } else {
      this.failures.set(rank, (this.failures.get(rank) ?? 0) + 1);
    }
  }

  /** Returns whether every one of the slots came back. */
  private async tryDecode(ranks: number[]): Promise<boolean> {
    try {
      await this.decode(ranks);
      this.lastError = '';
    } catch (error) {
      if (this.core.scope.closed || !(error instanceof LhstarError)) throw error;
      this.lastError = error.message;
    }
    return !ranks.some((rank) => this.core.store.isMissing(rank));
  }

  private async serveRequests(): Promise<void> {
    const { scope, host } = this.core;
    for (let failures = 0; ; ) {
      await scope.until(() => this.wanted.size > 0);
      const ranks = this.takeWanted();
      if (ranks.length === 0) continue;
      const decoded = await this.tryDecode(ranks);
      if (decoded) host.metrics.degradedReads.inc(ranks.length);
      else await scope.sleep(backoffMs(failures));
      failures = decoded ? 0 : failures + 1;
      // Requests that are still waiting ask again.
      this.core.wake();
    }
  }

  private takeWanted(): number[] {
    const ranks: number[] = [];
    let bytes = 0;
    for (const rank of this.wanted) {
      if (bytes >= 4 * sliceBytesOf(this.core.site)) break;
      this.wanted.delete(rank);
      if (!this.core.store.isMissing(rank)) continue;
      ranks.push(rank);
      bytes += slotBytesOf(rank);
    }
    return ranks.sort((left, right) => left - right);
  }

  private async keepWhole(): Promise<void> {
    const { core } = this;
    const { scope, store, copy, host } = core;
    for (let failures = 0; ; ) {
      await scope.until(() => !this.isComplete);
      if (store.missingCount === 0) {
        await scope.guard(copy.journal.checkpoint());
        this.saved = true;
        failures = 0;
        host.reportSoon();
        core.wake();
      } else if (core.site.group.salvaging) {
        this.saved = false;
        await salvage(core, (ranks, alsoLost) => this.decode(ranks, alsoLost));
        this.failures.clear();
      } else if (!(await this.decodeAll())) {
        const delayMs = this.lostRecords === store.missingCount ? LOST_RETRY_MS : backoffMs(failures++);
        await scope.within(delayMs, () => core.site.group.salvaging);
      }
    }
  }

  /** One pass over the bucket. Returns whether it left nothing missing. */
  private async decodeAll(): Promise<boolean> {
    const slices = missingSlices(this.core);
    const work = async (): Promise<void> => {
      for (const ranks of slices) {
        // A bad checksum concerns one slice, but a bucket that cannot be reached concerns them all.
        if (!(await this.tryDecode(ranks)) && this.lastError !== '') return;
      }
    };
    await Promise.all(Array.from({ length: RANGES_IN_FLIGHT }, work));
    return this.core.store.missingCount === 0;
  }
}
