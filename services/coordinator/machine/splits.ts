// The steps of splits and merges. A merge is a split backwards, with the same phases.
import { birthLevelOf, bucketCount, parentOf } from '../../../lib/addressing';
import {
  addOwner,
  bucketInSlot,
  dataSite,
  describeBucket,
  findTable,
  grownParityAt,
  grownParityFor,
  isAlive,
  isOrdered,
  isSound,
  isTokenControlled,
  mayStartSplit,
  nextChildOf,
  optionsOf,
  ownsKeys,
  redundancyOf,
  removeOwner,
  slotCount,
  splitOf,
} from '../../../lib/cluster';
import {
  type ClusterState,
  Phase,
  type Split,
  type SplitEvent,
  SplitPhase,
  type TableState,
} from '../../../lib/messages';
import { addSlot, type GrowthPlacer, removeLastSlot } from './slots';
import { applies, type Step } from './step';

export function startSplit({ state }: Step, { tableId, attempt, child }: SplitEvent): void {
  const table = findTable(state, tableId);
  const parent = parentOf(child, table?.initialBuckets);
  applies(table?.splitsStarted === attempt && !isOrdered(table) && mayStartSplit(table) && ownsKeys(table, parent));
  applies(splitOf(table, parent) === undefined && child === nextChildOf(table, parent));
  table.splits.push({ parent, child, phase: SplitPhase.PLACING, attempt: 0, merge: false, fork: undefined });
  table.splitsStarted++;
}

/** The last bucket that was placed has had no split since, and neither has its parent. */
export function startMerge({ state }: Step, { tableId, child }: SplitEvent): void {
  const table = findTable(state, tableId);
  applies(table?.splits.length === 0 && optionsOf(table).merge);
  applies(child >= (table.initialBuckets || 1) && child === bucketInSlot(table, slotCount(table) - 1));
  table.splits.push({
    parent: parentOf(child, table.initialBuckets),
    child,
    phase: SplitPhase.PAUSED,
    attempt: 0,
    merge: true,
    fork: undefined,
  });
}

export function switchSplit(step: Step, event: SplitEvent): void {
  const { table, split } = underWay(step.state, event, SplitPhase.COPYING);
  split.phase = SplitPhase.SWITCHED;
  if (split.merge) countMerge(step, table, split);
  else countSplit(step, table, split.child);
}

/** The buckets have made this split among themselves. */
export function recordTokenSplit(step: Step, { tableId, child }: SplitEvent): void {
  const table = findTable(step.state, tableId);
  applies(table !== undefined && isTokenControlled(table) && child === bucketCount(table) && child < slotCount(table));
  countSplit(step, table, child);
}

export function pauseSplit({ state }: Step, event: SplitEvent): void {
  underWay(state, event, SplitPhase.COPYING).split.phase = SplitPhase.PAUSED;
}

/** For a split that has no node yet, or a merge that has not switched. */
export function abandonSplit({ state }: Step, event: SplitEvent): void {
  const { table, split } = underWay(state, event, SplitPhase.PLACING, SplitPhase.COPYING);
  applies(split.merge || split.phase === SplitPhase.PLACING);
  if (split.merge) split.phase = SplitPhase.ABANDONED;
  else table.splits = table.splits.filter((it) => it !== split);
}

export function endSplit({ state }: Step, event: SplitEvent): void {
  const { table, split } = underWay(state, event, SplitPhase.SWITCHED, SplitPhase.ABANDONED);
  applies(mayEnd(state, table, split));
  if (split.merge && split.phase === SplitPhase.SWITCHED) removeLastSlot(table);
  table.splits = table.splits.filter((it) => it !== split);
}

/** A parity bucket that is being built may still have a share of the column that a merge has emptied. */
export function mayEnd(state: ClusterState, table: TableState, { merge, phase, child }: Split): boolean {
  if (!merge || phase !== SplitPhase.SWITCHED) return true;
  const { group, placement } = dataSite(table, child);
  return isSound(state, placement) && !group.salvaging && group.parity.every((it) => it.phase === Phase.COMPLETE);
}

/** Places what lacks a node, and lets those copy whose buckets can. */
export function advanceSplits(state: ClusterState, placer: GrowthPlacer, table: TableState): void {
  for (const split of table.splits.filter(({ phase }) => phase === SplitPhase.PLACING)) {
    if (!addSlot(state, placer, table, split.child, 'growth')) break;
    split.phase = SplitPhase.PAUSED;
  }
  for (const split of table.splits) {
    if (split.phase !== SplitPhase.PAUSED && split.phase !== SplitPhase.COPYING) continue;
    // A merge can wait for better days, and must not keep the table from splitting until then.
    const halted = split.merge && split.attempt !== 0 ? SplitPhase.ABANDONED : SplitPhase.PAUSED;
    if (!mayCopy(state, table, split)) split.phase = halted;
    else if (split.phase === SplitPhase.PAUSED)
      Object.assign(split, { phase: SplitPhase.COPYING, attempt: state.version });
  }
  while (lacksReserve(table) && addSlot(state, placer, table, slotCount(table), 'growth'));
}

export function lacksReserve(table: TableState): boolean {
  return isTokenControlled(table) && slotCount(table) < bucketCount(table) + optionsOf(table).reserveBuckets;
}

function mayCopy(state: ClusterState, table: TableState, { parent, child }: Split): boolean {
  if (redundancyOf(table).holdsBackSplits(state, table)) return false;
  return [parent, child].every((bucket) => {
    const { group, placement } = dataSite(table, bucket);
    const moving = group.followers.some(({ index }) => index === placement.index);
    return isSound(state, placement) && !moving && !group.salvaging && group.parity.every((it) => isAlive(state, it));
  });
}

function underWay(
  state: ClusterState,
  { tableId, child, attempt }: SplitEvent,
  ...phases: SplitPhase[]
): { table: TableState; split: Split } {
  const table = findTable(state, tableId);
  const split = table?.splits.find((it) => it.child === child && it.attempt === attempt);
  applies(table !== undefined && split !== undefined && !isOrdered(table) && phases.includes(split.phase));
  return { table, split };
}

/** A group's parity rises when a bucket of it splits, so the work is spread over the table's doubling (LH*RS §2.2). */
function countSplit({ state, note }: Step, table: TableState, child: number): void {
  const parent = parentOf(child, table.initialBuckets);
  const parity = grownParityFor(state, table, child);
  for (const { group } of [dataSite(table, parent), dataSite(table, child)]) {
    group.grownParity = Math.max(group.grownParity, parity);
  }
  addOwner(table, child);
  state.splits++;
  note('Split', `${describeBucket(table, parent)} has split into bucket ${child}`, dataSite(table, child));
}

/** Parity falls only when the table is back below the size at which it began to rise. */
function countMerge({ state, note }: Step, table: TableState, { parent, child }: Split): void {
  removeOwner(table, child);
  const parity = grownParityAt(optionsOf(table), birthLevelOf(bucketCount(table) + table.early.length) - 1);
  for (const group of table.groups) group.grownParity = Math.min(group.grownParity, parity);
  state.merges++;
  note('Merge', `${describeBucket(table, child)} has merged into bucket ${parent}`, dataSite(table, parent));
}
