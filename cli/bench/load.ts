// The load generator: closed loops, each with one operation in flight.
import { createHistogram, type Histogram } from 'node:perf_hooks';

export interface Latencies {
  p50Ms: number;
  p99Ms: number;
  /** The longest that any one operation took. */
  longestGapMs: number;
}

export interface LoadResult extends Latencies {
  operations: number;
  perSecond: number;
}

/** One operation of a loop, which gets its own number and the count of its earlier operations. */
export type Operation = (loop: number, turn: number) => Promise<void>;

/** Runs until `until` settles. The first error ends the load, and is thrown. */
export async function runLoad(inFlight: number, until: Promise<unknown>, operation: Operation): Promise<LoadResult> {
  const microseconds = createHistogram();
  let isOver = false;
  const end = (): void => {
    isOver = true;
  };
  const startMs = performance.now();
  const loops = Array.from({ length: inFlight }, async (_, loop) => {
    for (let turn = 0, lastMs = startMs; !isOver; turn++) {
      await operation(loop, turn);
      const nowMs = performance.now();
      microseconds.record(Math.ceil(1000 * (nowMs - lastMs)) || 1);
      lastMs = nowMs;
    }
  });
  await Promise.all([until.finally(end), ...loops]).finally(end);
  const operations = microseconds.count;
  return { operations, perSecond: (1000 * operations) / (performance.now() - startMs), ...latenciesIn(microseconds) };
}

export function latenciesIn(microseconds: Histogram): Latencies {
  const [p50Ms, p99Ms] = [50, 99].map((percent) => microseconds.percentile(percent) / 1000);
  return { p50Ms, p99Ms, longestGapMs: microseconds.max / 1000 };
}

/** Visits each number below `count` once. The first error ends that. */
export async function runEach(inFlight: number, count: number, visit: (index: number) => Promise<void>): Promise<void> {
  let next = 0;
  const loop = async (): Promise<void> => {
    while (next < count) await visit(next++);
  };
  await Promise.all(Array.from({ length: inFlight }, loop)).finally(() => {
    next = count;
  });
}

export function median(samples: number[]): number {
  const sorted = [...samples].sort((left, right) => left - right);
  return (sorted[Math.floor((sorted.length - 1) / 2)] + sorted[Math.floor(sorted.length / 2)]) / 2;
}
