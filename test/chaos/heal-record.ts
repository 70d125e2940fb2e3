import type { GetStatusResponse } from '../../client';
import type { RunLog } from './run-log';

/** A restart, the failure timeout, a lease and a rebuild of these small buckets take less together. */
const SLOW_MS = 10_000;
const PROBLEMS_SHOWN = 8;

/** What stood in the way during one heal, each time that it changed. A slow heal can be explained only from this. */
export class HealRecord {
  private readonly startMs = performance.now();
  private readonly changes: { atMs: number; obstacle: string }[] = [];

  constructor(private readonly log: RunLog) {}

  note(obstacle: string): void {
    if (obstacle !== this.changes.at(-1)?.obstacle) this.changes.push({ atMs: this.elapsedMs, obstacle });
  }

  /** Returns how long the heal took, and logs its course if that was long. */
  end(): number {
    const durationMs = this.elapsedMs;
    if (durationMs >= SLOW_MS) {
      this.log.say(`slow heal, of ${inSeconds(durationMs)}:`);
      for (const { atMs, obstacle } of this.changes) this.log.say(`  after ${inSeconds(atMs)}: ${obstacle}`);
    }
    return durationMs;
  }

  private get elapsedMs(): number {
    return performance.now() - this.startMs;
  }
}

export function obstacleIn({ version, nodes, problems }: GetStatusResponse): string {
  const all = [...nodes.filter(({ state }) => state !== 'up').map(({ id }) => `${id} is down`), ...problems];
  const more = all.length > PROBLEMS_SHOWN ? [`and ${all.length - PROBLEMS_SHOWN} more`] : [];
  return `decision ${version}: ${[...all.slice(0, PROBLEMS_SHOWN), ...more].join('; ')}`;
}

export function inSeconds(durationMs: number): string {
  return `${(durationMs / 1000).toFixed(1)} s`;
}
