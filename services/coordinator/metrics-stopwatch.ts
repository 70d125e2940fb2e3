import type { Clock } from '../../lib/runtime';

/** A proposer adopts its decision, and perhaps later ones, before it tells what that has ended. */
const KEPT_AFTER_END_MS = 30_000;

/** Times the work that a replica sees come and go in its decisions. */
export class Stopwatch {
  private starts = new Map<string, number>();
  private readonly ended = new Map<string, { tookMs: number; endMs: number }>();

  constructor(private readonly clock: Pick<Clock, 'nowMs'>) {}

  /** Takes all that is under way now. */
  follow(keys: string[]): void {
    const nowMs = this.clock.nowMs();
    const starts = new Map(keys.map((key) => [key, this.starts.get(key) ?? nowMs]));
    for (const [key, { endMs }] of this.ended) if (nowMs - endMs > KEPT_AFTER_END_MS) this.ended.delete(key);
    for (const [key, startMs] of this.starts) {
      if (!starts.has(key)) this.ended.set(key, { tookMs: nowMs - startMs, endMs: nowMs });
    }
    this.starts = starts;
  }

  /** 0 for what is not under way. */
  ageSeconds(key: string): number {
    const nowMs = this.clock.nowMs();
    return (nowMs - (this.starts.get(key) ?? nowMs)) / 1000;
  }

  /** A bucket can be lost again in the very decision that completes it, and its time then runs on. */
  tookSeconds(key: string): number {
    const tookMs = this.starts.has(key) ? undefined : this.ended.get(key)?.tookMs;
    return tookMs === undefined ? this.ageSeconds(key) : tookMs / 1000;
  }
}
