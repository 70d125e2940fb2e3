import { HOLD_MS, TICK_MS } from '../../cluster';
import { LhstarError, unavailable } from '../../errors';
import { backoffMs } from '../../runtime/scope';
import type { Basics, DataBucket } from '../data-bucket';
import { type StoredRecord, slotBytesOf } from '../storage';
import { missingSlices } from './salvage';

/** A decode can fail for a moment, while a neighbour repairs a record of its own. */
const FAILURES_UNTIL_LOST = 6;
/**
 * More in flight, pieces over 2 MiB, and decoding several requested records at once do not help. Pauses between steps
 * would halve p99 under load, but leave the group short of a bucket for five times as long.
 */
const RANGES_IN_FLIGHT = 2;
const LOST_RETRY_MS = 5000;
const MAX_STAND_IN_BYTES = 16 * 1024 * 1024;

/** What the bucket's scheme does for the rebuilder. HashBucket explains each. */
interface Decoder {
  readonly hasNoParity: boolean;
  readonly lacksKeys: boolean;
  decode(ranks: number[]): Promise<void>;
  salvage(): Promise<void>;
}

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
  private requestedMs = Number.NEGATIVE_INFINITY;
  private headStart: Promise<unknown> = Promise.resolve();

  constructor(private readonly bucket: Decoder & Basics & Pick<DataBucket, 'copy' | 'store'>) {
    this.saved = bucket.copy.column.isSeeded;
  }

  get isComplete(): boolean {
    return this.saved && this.bucket.store.missingCount === 0 && !this.bucket.lacksKeys;
  }

  get obstacle(): string {
    return this.lastError || 'it is decoding records from parity';
  }

  get lostRecords(): number {
    if (this.bucket.hasNoParity) return this.bucket.store.missingCount;
    return [...this.failures.values()].filter((count) => count >= FAILURES_UNTIL_LOST).length;
  }

  isLost(rank: number): boolean {
    return this.bucket.hasNoParity || (this.failures.get(rank) ?? 0) >= FAILURES_UNTIL_LOST;
  }

  /** For a bucket that has its log, and waits out a lease. It decodes meanwhile, but does not count as whole. */
  startEarly(): void {
    if (this.bucket.isStandIn || this.bucket.site.group.salvaging) return;
    const pass = this.decodeAll();
    this.headStart = pass;
    this.bucket.scope.run(async () => void (await pass));
  }

  start(): void {
    this.bucket.scope.run(() => this.serveRequests());
    if (!this.bucket.isStandIn) this.bucket.scope.run(() => this.keepWhole());
  }

  /** Asks for a missing slot ahead of the others. The bucket is woken when it has come. */
  request(rank: number): void {
    this.wanted.add(rank);
    this.requestedMs = this.bucket.clock.nowMs();
    this.bucket.scope.notify();
  }

  /** Resolves when none of these slots is missing, and rejects if that takes long. */
  async recover(ranks: number[]): Promise<void> {
    const { scope, store } = this.bucket;
    for (const rank of ranks) this.wanted.add(rank);
    scope.notify();
    const found = await scope.within(HOLD_MS, () => !ranks.some((rank) => store.isMissing(rank)));
    if (!found) throw unavailable(`${this.bucket.name} is not ready: ${this.obstacle}`);
  }

  /** A stand-in borrows another bucket's node, so it keeps little. */
  tick(): void {
    const { isStandIn, store } = this.bucket;
    if (isStandIn && this.wanted.size === 0 && store.pages.allocatedBytes > MAX_STAND_IN_BYTES) store.forgetContents();
  }

  /** The most times that one of these slots has failed to come back. */
  failuresOf(ranks: number[]): number {
    return ranks.reduce((most, rank) => Math.max(most, this.failures.get(rank) ?? 0), 0);
  }

  /** Fills a missing slot, unless what was decoded for it is nothing, or fails its checksum. */
  install(rank: number, record: StoredRecord | undefined): void {
    const { bucket } = this;
    if (record?.isSound(slotBytesOf(rank)) && bucket.indexHashOf(record.key) === bucket.store.directory.hashAt(rank)) {
      bucket.store.install(rank, record);
      this.saved = false;
      if (this.failures.size > 0) this.failures.delete(rank);
    } else {
      this.failures.set(rank, (this.failures.get(rank) ?? 0) + 1);
    }
  }

  /** Returns whether every one of the slots came back. */
  private async tryDecode(ranks: number[]): Promise<boolean> {
    try {
      await this.bucket.decode(ranks);
      this.lastError = '';
    } catch (error) {
      if (this.bucket.scope.closed || !(error instanceof LhstarError)) throw error;
      this.lastError = error.message;
    }
    return !ranks.some((rank) => this.bucket.store.isMissing(rank));
  }

  private async serveRequests(): Promise<void> {
    const { scope, host } = this.bucket;
    for (let failures = 0; ; ) {
      await scope.until(() => this.wanted.size > 0);
      const ranks = this.takeWanted();
      if (ranks.length === 0) continue;
      const decoded = await this.tryDecode(ranks);
      if (decoded) host.metrics.degradedReads.inc(ranks.length);
      else await scope.sleep(backoffMs(failures));
      failures = decoded ? 0 : failures + 1;
      // Requests that are still waiting ask again.
      this.bucket.wake();
    }
  }

  private takeWanted(): number[] {
    const ranks: number[] = [];
    let bytes = 0;
    for (const rank of this.wanted) {
      if (bytes >= 4 * this.bucket.sliceBytes) break;
      this.wanted.delete(rank);
      if (!this.bucket.store.isMissing(rank)) continue;
      ranks.push(rank);
      bytes += slotBytesOf(rank);
    }
    return ranks.sort((left, right) => left - right);
  }

  private async keepWhole(): Promise<void> {
    const { bucket } = this;
    const { scope, store, copy, host } = bucket;
    const isStuck = (): boolean => store.missingCount === 0 && bucket.lacksKeys;
    await scope.guard(this.headStart);
    for (let failures = 0; ; ) {
      await scope.until(() => !this.isComplete && (!isStuck() || bucket.site.group.salvaging));
      if (store.missingCount === 0 && !bucket.lacksKeys) {
        await scope.guard(copy.journal.checkpoint());
        this.saved = true;
        failures = 0;
        host.reportSoon();
        bucket.wake();
      } else if (bucket.site.group.salvaging) {
        this.saved = false;
        await bucket.salvage();
        this.failures.clear();
      } else if (!(await this.decodeAll())) {
        const delayMs = this.lostRecords === store.missingCount ? LOST_RETRY_MS : backoffMs(failures++);
        await scope.within(delayMs, () => bucket.site.group.salvaging);
      }
    }
  }

  /** One pass over the bucket. Returns whether it left nothing missing. */
  private async decodeAll(): Promise<boolean> {
    const { clock, scope } = this.bucket;
    // A record that a request needs takes three calls, each of which queues behind the background slices. So while
    // requests wait, those slices are small and go one at a time.
    const isGentle = (): boolean => clock.nowMs() - this.requestedMs < TICK_MS;
    const slices = missingSlices(this.bucket, isGentle);
    let isOver = false;
    const work = async (_: unknown, worker: number): Promise<void> => {
      for (const ranks of slices) {
        // A bad checksum concerns one slice, but a bucket that cannot be reached concerns them all.
        if (!(await this.tryDecode(ranks)) && this.lastError !== '') break;
        while (worker > 0 && isGentle() && !isOver) await scope.within(TICK_MS, () => isOver);
      }
      isOver = true;
      scope.notify();
    };
    await Promise.all(Array.from({ length: RANGES_IN_FLIGHT }, work));
    return this.bucket.store.missingCount === 0;
  }
}
