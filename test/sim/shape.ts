import { TOKEN_STRATEGIES } from '../../lib/cluster';
import type { TableOptions } from '../../lib/messages';
import type { Dice } from './machine/dice';

/** What kind of cluster a run has. */
export interface Shape {
  durable: boolean;
  coordinators: number;
  groupSize: number;
  parity: number;
  bucketRecords: number;
  /** The table's other options. */
  growth?: Partial<TableOptions>;
  /** Records are added and deleted by turns, this long each; by default they are only added. An ordered table loses a range this often. */
  tideMs?: number | undefined;
  bucketsPerNode: number;
  spares: number;
  maxNodes: number;
  minNodes?: number;
  scalingPaused?: boolean;
  maxMoves: number;
  scaleDownDelayMs: number;
  /** The nodes take turns among this many; by default each has its own. */
  machines?: number | undefined;
  /** Small, so that a few records fill several pages and slices. */
  pageBytes: number;
  /** The coordinators never declare a node down. */
  ignoresFailures?: boolean;
  latencyMs: number;
  syncMs: number;
  /** For each node; by default there is none. */
  memoryBudgetBytes?: number;
}

export function drawShape(dice: Dice, scheme = 'rs', seed = 0): Shape {
  const shape = drawForReedSolomon(dice);
  if (scheme === 'rs') return shape;
  if (scheme === 'ordered') {
    const growth = { scheme, concurrentSplits: dice.pick([1, 1, 3]) };
    // Every fourth seed has the coordinators that ship, and all faults. The others are in the paper's model.
    const ignoresFailures = seed % 4 !== 0;
    const bucketRecords = dice.pick([12, 20, 40]);
    return {
      ...shape,
      groupSize: 1,
      parity: 1,
      bucketRecords,
      maxNodes: dice.pick([3, 5, 8, 10]),
      growth,
      tideMs: dice.pick([undefined, 300, 300, 600]),
      ignoresFailures,
    };
  }
  const { loadThreshold, concurrentSplits, presplit } = shape.growth ?? {};
  // A node holds one lane, so a table takes more of them.
  const maxNodes = shape.groupSize + 1 + dice.pick([0, 1, 3, 6, 8]);
  return { ...shape, parity: 1, maxNodes, growth: { scheme, loadThreshold, concurrentSplits, presplit } };
}

function drawForReedSolomon(dice: Dice): Shape {
  const groupSize = dice.pick([1, 2, 2, 3, 4, 4]);
  const parity = dice.pick([0, 1, 1, 1, 2, 2, 2, 2, 3]);
  const growth = drawGrowth(dice, groupSize);
  const tideMs = (growth.merge ?? true) && dice.chance(growth.merge ? 0.9 : 0.6) ? dice.between(1500, 5000) : undefined;
  return {
    growth,
    tideMs,
    durable: dice.chance(0.7),
    coordinators: 3,
    groupSize,
    parity,
    bucketRecords: dice.pick(tideMs === undefined ? [20, 30, 50] : [12, 20, 30]),
    bucketsPerNode: dice.pick([1, 2, 4, 4]),
    spares: dice.pick([0, 1, 1, 2]),
    // A tight limit leaves lost buckets without a spare, and so with a stand-in.
    maxNodes:
      groupSize + parity + dice.pick(growth.parityGrowth || growth.reliabilityTarget ? [3, 6] : [0, 1, 3, 6, 6]),
    pageBytes: dice.pick([64, 128, 512]),
    latencyMs: dice.pick([0.2, 1, 4]),
    syncMs: dice.pick([1, 3, 10]),
    maxMoves: dice.pick([1, 4]),
    scaleDownDelayMs: dice.pick([100, 2000]),
    machines: dice.pick([undefined, undefined, 3, 5]),
  };
}

function drawGrowth(dice: Dice, groupSize: number): Partial<TableOptions> {
  const control = dice.pick<Partial<TableOptions>>([
    {},
    {},
    { concurrentSplits: dice.pick([2, 4]) },
    { presplit: true, concurrentSplits: dice.pick([1, 3]) },
    {
      splitControl: 'token',
      tokenStrategy: dice.pick(TOKEN_STRATEGIES),
      maxCascade: dice.pick([0, 0, 1]),
      reserveBuckets: dice.pick([1, 2, 3]),
    },
  ]);
  if (control.splitControl === 'token') {
    Object.assign(control, {
      merge: dice.chance(0.5),
      presplit: dice.chance(0.4),
      concurrentSplits: dice.pick([1, 3]),
    });
  }
  const availability = dice.pick([{ parityGrowth: groupSize > 2 ? 'schedule' : 'none' }, { reliabilityTarget: 0.998 }]);
  return { loadThreshold: dice.pick([0, 0.8, 0.8, 1]), ...control, ...(dice.chance(0.2) && availability) };
}
