// The core workloads of the Yahoo! Cloud Serving Benchmark, and pure writes.
import type { Operation } from './load';
import type { Records, Store } from './records';

/** The share of reads in each. The rest are overwrites. */
export const WORKLOADS = { a: 0.5, b: 0.95, c: 1, writes: 0 };
export type Workload = keyof typeof WORKLOADS;

const SKEW = 0.99;
/** Drawn beforehand, so that drawing costs the load nothing. */
const DRAWS = 2 ** 21;

/** Record n comes in proportion to 1 / (n + 1)^0.99. */
export function zipfianDraws(count: number, random: () => number = Math.random): Uint32Array {
  const sums = new Float64Array(count);
  for (let index = 0, sum = 0; index < count; index++) {
    sum += (index + 1) ** -SKEW;
    sums[index] = sum;
  }
  return new Uint32Array(DRAWS).map(() => firstAbove(sums, random() * sums[count - 1]));
}

function firstAbove(ascending: Float64Array, wanted: number): number {
  let low = 0;
  for (let high = ascending.length - 1; low < high; ) {
    const middle = (low + high) >>> 1;
    if (ascending[middle] > wanted) high = middle;
    else low = middle + 1;
  }
  return low;
}

export function operationFor(workload: Workload, records: Records, store: Store, draws: Uint32Array): Operation {
  const readShare = WORKLOADS[workload];
  let next = 0;
  return () => {
    next = (next + 1) % draws.length;
    return Math.random() < readShare ? records.read(store, draws[next]) : records.write(store, draws[next]);
  };
}
