// The split manager of the highly available trees (§3.3), whose split tags are the table's splits. It also finds a
// spare for a bucket that is lost. Requests never wait for that.

import {
  applies,
  dataSite,
  isAlive,
  isGone,
  isPastParity,
  isRetired,
  isSound,
  optionsOf,
  type Planner,
  type Reports,
  reportFor,
  type Step,
  type TableStep,
} from '../../cluster';
import { required } from '../../errors';
import { MAX_KEY_BYTES } from '../../limits';
import { type ClusterState, type Event, type Fork, Phase, Split, SplitPhase, type TableState } from '../../messages';
import { newGroupFor, placeApart, replaceBucket } from '../../planning';
import { advanceMerge, applyMergeEvent, mergeEvents } from './merges';
import {
  copiesOf,
  countBuckets,
  describeLeaf,
  hasKey,
  isBusy,
  isMerging,
  overflowsOf,
  sitesOf,
  splittingNode,
  treeOf,
} from './tree';

export const ORDERED_PLANNER: Planner = {
  filesFor: (table) => [table],
  placeFirstBuckets(step) {
    step.table.groups = placeApart(step, 2);
    if (step.table.groups.length > 0) countBuckets(step.table);
  },
  splitEvents,
  applySplitEvent(step, table, event) {
    applies(table.groups.length > 0);
    if (event.leafMerge === undefined) applySplitEvent(step, table, event);
    else applyMergeEvent(step, table, event.leafMerge);
  },
  advanceSplits,
  isBeingSplit: ({ table, groupNumber }) => isBusy(table, groupNumber),
  healData,
  healParity: () => {},
  salvagesAsOne: false,
  dropStaleParity: () => {},
};

/** The event names the phase that it ends. With none, it starts a split. */
function applySplitEvent({ state, note }: Step, table: TableState, { leafSplit }: Event): void {
  applies(leafSplit !== undefined);
  const { phase } = leafSplit;
  const fork = required(leafSplit.fork, 'the fork');
  const leaf = treeOf(table).find(fork.node);
  applies(leaf !== undefined);
  const { split } = leaf;
  if (phase === SplitPhase.UNSPECIFIED) {
    applies(maySplit(state, table, fork));
    const child = table.groups.length + table.splits.filter((it) => it.phase === SplitPhase.PLACING).length;
    table.splits.push(Split.create({ parent: leaf.buckets[0], child, phase: SplitPhase.PLACING, fork }));
    table.splitsStarted++;
    return;
  }
  applies(split?.phase === phase && phase !== SplitPhase.PLACING);
  if (phase === SplitPhase.SWITCHED) table.splits = table.splits.filter((it) => it !== split);
  else {
    split.phase = SplitPhase.SWITCHED;
    state.splits++;
    note('Split', `${describeLeaf(table, leaf)} has split, onto bucket ${split.child}`, dataSite(table, split.child));
  }
}

function advanceSplits(step: TableStep): void {
  const { state, table } = step;
  advanceMerge(state, table);
  for (const split of table.splits.filter(({ phase, merge }) => phase === SplitPhase.PLACING && !merge))
    if (!placeSplit(step, split)) return;
}

/** Returns false if the split has to wait. */
function placeSplit(step: TableStep, split: Split): boolean {
  const { state, table } = step;
  const fork = required(split.fork, 'the fork');
  const { buckets } = splittingNode(table, fork);
  if (buckets.some((it) => table.groups[it].followers.length > 0 || isMerging(table, it))) return false;
  const retired = table.groups.findIndex(isRetired);
  const bucket = retired < 0 ? table.groups.length : retired;
  split.child = bucket;
  const group = newGroupFor(step, bucket, 'growth');
  if (group === undefined) return false;
  const firstChild = table.roots.length === 0 ? 0 : treeOf(table).nextId;
  table.groups[bucket] = { ...group, born: [state.version] };
  table.forks.push(firstChild === 0 ? fork : { ...fork, firstChild, bucket });
  // One decision may place several splits, so its number cannot name the attempt. The new bucket's number can, until
  // those are used again. Then the new node's does, which is higher than any of them.
  Object.assign(split, { phase: SplitPhase.COPYING, attempt: firstChild || bucket });
  countBuckets(table);
  return true;
}

/** A leaf waits until its own buckets have all that its parent's had, so that a key has three holders at most. */
function maySplit(state: ClusterState, table: TableState, { node, splitKey }: Fork): boolean {
  const leaf = treeOf(table).find(node);
  const running = table.splits.filter(({ phase, merge }) => phase !== SplitPhase.SWITCHED && !merge).length;
  if (leaf === undefined || leaf.children || leaf.split || leaf.parent?.split) return false;
  if (leaf.buckets.some((bucket) => isMerging(table, bucket))) return false;
  const isInside = splitKey.length <= MAX_KEY_BYTES && hasKey(leaf, splitKey) && !splitKey.equals(leaf.from);
  const areSound = copiesOf(table, leaf).every((it) => isSound(state, it));
  return isInside && areSound && running < optionsOf(table).concurrentSplits;
}

function splitEvents(state: ClusterState, table: TableState, reports: Reports): Event[] {
  if (table.groups.length === 0) return [];
  const tableId = table.id;
  const through = table.splits.filter((split) => !split.merge && isThrough(state, table, split, reports));
  const starting = overflowsOf(table, reports).filter((fork) => maySplit(state, table, fork));
  return [
    ...through.map(({ fork, phase }) => ({ leafSplit: { tableId, fork, phase } })),
    ...starting.map((fork) => ({ leafSplit: { tableId, fork, phase: SplitPhase.UNSPECIFIED } })),
    ...mergeEvents(state, table, reports),
  ];
}

/** The switch needs one donor, not both. With none, the new bucket would pass for whole without their last writes. */
function isThrough(state: ClusterState, table: TableState, split: Split, reports: Reports): boolean {
  const { phase, attempt, child, fork } = split;
  const donors = sitesOf(table, splittingNode(table, fork));
  if (phase === SplitPhase.SWITCHED)
    return donors.every((site) => reportFor(reports, site)?.purgedAttempts.includes(attempt));
  const hasDonor = donors.some((site) => isSound(state, site.placement) && reportFor(reports, site) !== undefined);
  if (phase !== SplitPhase.COPYING || !hasDonor) return false;
  const heir = dataSite(table, child);
  const haveHeard = donors.every(
    ({ placement }) => (reports.get(placement.node)?.version ?? Infinity) >= heir.group.born[0],
  );
  return haveHeard && heir.placement.phase === Phase.COMPLETE && reportFor(reports, heir)?.mirroredAttempt === attempt;
}

/** A bucket that may come back is given up only if each of its leaves has a sound buddy. */
function healData(step: TableStep): void {
  const { state, table } = step;
  for (const [bucket, group] of table.groups.entries()) {
    // A bucket that is retiring has no leaf to be rebuilt from.
    if (treeOf(table).leavesOf(bucket).length === 0) continue;
    const [placement] = group.data;
    group.followers = group.followers.filter((it) => isAlive(state, it) && !group.salvaging);
    if (isAlive(state, placement)) continue;
    const isDispensable = placement.phase !== Phase.COMPLETE || !isPastParity(state, { table, group });
    if (isGone(state, placement) || isDispensable) replaceBucket(step, dataSite(table, bucket), []);
  }
}
