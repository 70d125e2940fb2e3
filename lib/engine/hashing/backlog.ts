import { TICK_MS } from '../../cluster';
import type { Operation } from '../../messages';
import type { Clock } from '../../runtime';

const STUCK_AFTER_MS = 2 * TICK_MS;
const MAX_STUCK_BYTES = 1024 * 1024;

/** What an operation counts for while it waits: it holds memory beside its own bytes, and costs time too. */
export function weightOf({ key, value }: Operation): number {
  return key.length + value.length + 2048;
}

/**
 * The reads, or the writes, that wait in a bucket. While none of them gets through, the bucket keeps only a
 * few and turns the rest away at once. They would otherwise fill the windows that its node's other buckets share.
 */
export class Backlog {
  private bytes = 0;
  /** Since when operations have been waiting without any of them being answered. */
  private sinceMs: number | undefined;

  constructor(private readonly clock: Clock) {}

  get isStuck(): boolean {
    const { bytes, sinceMs } = this;
    return bytes >= MAX_STUCK_BYTES && sinceMs !== undefined && this.clock.nowMs() - sinceMs > STUCK_AFTER_MS;
  }

  add(operation: Operation): void {
    this.sinceMs ??= this.clock.nowMs();
    this.bytes += weightOf(operation);
  }

  remove(operation: Operation): void {
    this.bytes -= weightOf(operation);
  }

  /** Call whenever a waiting operation gets its answer. */
  progressed(): void {
    this.sinceMs = undefined;
  }
}
