import type { Dice } from './machine/dice';

/** What kind of cluster a run has. */
export interface Shape {
  durable: boolean;
  coordinators: number;
  groupSize: number;
  parity: number;
  bucketRecords: number;
  bucketsPerNode: number;
  spares: number;
  maxNodes: number;
  maxMoves: number;
  scaleDownDelayMs: number;
  /** The nodes take turns among this many; by default each has its own. */
  machines?: number | undefined;
  /** Small, so that a few records fill several pages and slices. */
  pageBytes: number;
  latencyMs: number;
  syncMs: number;
  /** For each node; by default there is none. */
  memoryBudgetBytes?: number;
}

export function drawShape(dice: Dice): Shape {
  const groupSize = dice.pick([1, 2, 2, 3, 4, 4]);
  const parity = dice.pick([0, 1, 1, 1, 2, 2, 2, 2, 3]);
  return {
    durable: dice.chance(0.7),
    coordinators: 3,
    groupSize,
    parity,
    bucketRecords: dice.pick([20, 30, 50]),
    bucketsPerNode: dice.pick([1, 2, 4, 4]),
    spares: dice.pick([0, 1, 1, 2]),
    // A tight limit leaves lost buckets without a spare, and so with a stand-in.
    maxNodes: groupSize + parity + dice.pick([0, 1, 3, 6, 6]),
    pageBytes: dice.pick([64, 128, 512]),
    latencyMs: dice.pick([0.2, 1, 4]),
    syncMs: dice.pick([1, 3, 10]),
    maxMoves: dice.pick([1, 4]),
    scaleDownDelayMs: dice.pick([100, 2000]),
    machines: dice.pick([undefined, undefined, 3, 5]),
  };
}
