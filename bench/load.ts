// The load generator: closed loops, each with one operation in flight.

export interface LoadResult {
  perSecond: number;
  /** The longest that any one loop waited for an answer. */
  longestGapMs: number;
}

/** One operation of a loop, which gets its own number and the count of its earlier operations. */
export type Operation = (loop: number, turn: number) => Promise<void>;

/** Runs until `until` settles. The first error ends the load, and is thrown. */
export async function runLoad(inFlight: number, until: Promise<unknown>, operation: Operation): Promise<LoadResult> {
  let isOver = false;
  let operations = 0;
  let longestGapMs = 0;
  const end = (): void => {
    isOver = true;
  };
  const startMs = performance.now();
  const loops = Array.from({ length: inFlight }, async (_, loop) => {
    for (let turn = 0, lastMs = startMs; !isOver; turn++) {
      await operation(loop, turn);
      const nowMs = performance.now();
      longestGapMs = Math.max(longestGapMs, nowMs - lastMs);
      lastMs = nowMs;
      operations++;
    }
  });
  await Promise.all([until.finally(end), ...loops]).finally(end);
  return { perSecond: (1000 * operations) / (performance.now() - startMs), longestGapMs };
}

/** Visits each number below `count` once. */
export async function runEach(inFlight: number, count: number, visit: (index: number) => Promise<void>): Promise<void> {
  let next = 0;
  const loop = async (): Promise<void> => {
    while (next < count) await visit(next++);
  };
  await Promise.all(Array.from({ length: inFlight }, loop));
}

/** Deals the numbers below `count` out to the loops, so that no two ever write the same record. */
export function shareOf(loop: number, turn: number, inFlight: number, count: number): number {
  return loop + inFlight * (turn % Math.floor(count / inFlight));
}
