// The split manager of the highly available trees (§3.3), whose split tags are the table's splits. It also finds a
// spare for a bucket that is lost. Requests never wait for that.

import { fileStateOf } from '../../addressing';
import {
  applies,
  dataSite,
  isAlive,
  isGone,
  isPastParity,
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
import {
  type ClusterState,
  type Event,
  type Fork,
  Phase,
  type Split,
  SplitPhase,
  type TableState,
} from '../../messages';
import { addPosition, placeApart, replaceBucket } from '../../planning';
import { copiesOf, describeLeaf, hasKey, overflowsOf, sitesOf, splittingNode, treeOf } from './tree';

export const ORDERED_PLANNER: Planner = {
  filesFor: (table) => [table],
  placeFirstBuckets(step) {
    step.table.groups = placeApart(step, 2);
    if (step.table.groups.length > 0) countBuckets(step.table);
  },
  splitEvents,
  applySplitEvent,
  advanceSplits,
  isBeingSplit: ({ table, groupNumber: bucket }) =>
    table.splits.some(
      ({ phase, child, fork }) =>
        phase !== SplitPhase.PLACING && [child, ...splittingNode(table, fork).buckets].includes(bucket),
    ),
  healData,
  healParity: () => {},
  salvagesAsOne: false,
  dropStaleParity: () => {},
};

/** The event names the phase that it ends. With none, it starts a split. */
function applySplitEvent({ state, note }: Step, table: TableState, { leafSplit }: Event): void {
  applies(leafSplit !== undefined && table.groups.length > 0);
  const { phase } = leafSplit;
  const fork = required(leafSplit.fork, 'the fork');
  const leaf = treeOf(table).nodes[fork.node];
  const split = leaf?.split;
  if (phase === SplitPhase.UNSPECIFIED) {
    applies(maySplit(state, table, fork));
    const child = table.groups.length + table.splits.filter((it) => it.phase === SplitPhase.PLACING).length;
    table.splits.push({ parent: leaf.buckets[0], child, phase: SplitPhase.PLACING, attempt: 0, merge: false, fork });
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

/** No key is addressed by hash here, but other code reads a table's number of buckets from its file state. */
function countBuckets(table: TableState): void {
  Object.assign(table, fileStateOf(table.groups.length, 0));
}

function advanceSplits(step: TableStep): void {
  const { table } = step;
  for (const split of table.splits.filter(({ phase }) => phase === SplitPhase.PLACING)) {
    const fork = required(split.fork, 'the fork');
    const isMoving = treeOf(table).nodes[fork.node].buckets.some((it) => table.groups[it].followers.length > 0);
    if (isMoving || !addPosition(step, split.child, 'growth')) return;
    table.forks.push(fork);
    // One decision may place several splits, so its number cannot name the attempt. The new bucket's number can.
    Object.assign(split, { phase: SplitPhase.COPYING, attempt: split.child });
    countBuckets(table);
  }
}

/** A leaf waits until its own buckets have all that its parent's had, so that a key has three holders at most. */
function maySplit(state: ClusterState, table: TableState, { node, splitKey }: Fork): boolean {
  const leaf = treeOf(table).nodes[node];
  const running = table.splits.filter(({ phase }) => phase !== SplitPhase.SWITCHED).length;
  if (leaf === undefined || leaf.children || leaf.split || leaf.parent?.split) return false;
  const isInside = splitKey.length <= MAX_KEY_BYTES && hasKey(leaf, splitKey) && !splitKey.equals(leaf.from);
  const areSound = copiesOf(table, leaf).every((it) => isSound(state, it));
  return isInside && areSound && running < optionsOf(table).concurrentSplits;
}

function splitEvents(state: ClusterState, table: TableState, reports: Reports): Event[] {
  if (table.groups.length === 0) return [];
  const tableId = table.id;
  const through = table.splits.filter((split) => isThrough(state, table, split, reports));
  const starting = overflowsOf(table, reports).filter((fork) => maySplit(state, table, fork));
  return [
    ...through.map(({ fork, phase }) => ({ leafSplit: { tableId, fork, phase } })),
    ...starting.map((fork) => ({ leafSplit: { tableId, fork, phase: SplitPhase.UNSPECIFIED } })),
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
    const [placement] = group.data;
    group.followers = group.followers.filter((it) => isAlive(state, it) && !group.salvaging);
    if (isAlive(state, placement)) continue;
    const isDispensable = placement.phase !== Phase.COMPLETE || !isPastParity(state, { table, group });
    if (isGone(state, placement) || isDispensable) replaceBucket(step, dataSite(table, bucket), []);
  }
}
