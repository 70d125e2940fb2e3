// Merges of leaves, which the paper lacks. Neighbours on the buckets (A, X) and (X, B) become one leaf on (A, B), and X is
// retired. Each old leaf is a *half*, and A and B are the halves' *keepers*. A table has one merge at a time:
//
//   placing   If A and B are too close to be buddies, one of them moves.
//   copying   The old leaves answer. A and B each get the other's half, with its writes and its horizon.
//   switched  A and B answer as the new leaf. X answers nothing, and sends them what it has left.
//
// The contract rests on these invariants:
//
// 1. A keeper answers for its old leaf or for the new one, and never again for the old. So a pair of answers from before
//    the switch and a pair from after it have the keeper in common.
// 2. A bucket serves a half's reads only if it was one of that leaf's copies at the switch, or one of those has since
//    stopped and sent it everything (bucket/merging.ts).
// 3. X goes only once that holds of both halves at A and at B, on disk.
// 4. No tombstone of either half is collected from the copying until the end, so none is missed.
// 5. A node's number stands for one span and one pair of buckets, for ever. Whoever names a forgotten one is refused,
//    so a retired bucket's number can be used again.
// 6. None of the three buckets splits or moves meanwhile. One that is lost is rebuilt as ever, but for X after the switch.

import {
  applies,
  dataSite,
  hasMemoryFor,
  isRetired,
  isSound,
  loadOf,
  MAX_LOAD_AFTER_MERGE,
  nodesOfFirstFormat,
  optionsOf,
  type Reports,
  reportFor,
  type Step,
} from '../../cluster';
import { required } from '../../errors';
import {
  type ClusterState,
  type Event,
  Fork,
  Group,
  type LeafMergeEvent,
  Split,
  SplitPhase,
  type TableState,
} from '../../messages';
import { moveApart } from './keepers-apart';
import { countBuckets, isBusy, joinLeaves, leafReportOf, type Merge, sitesOf, treeOf, trioOf } from './tree';

/** Looking for a node to move to is costly. */
const MAX_MOVES_TRIED = 8;

export function mergeEvents(state: ClusterState, table: TableState, reports: Reports): Event[] {
  const eventFor = (bucket: number, phase: SplitPhase): Event => ({ leafMerge: { tableId: table.id, bucket, phase } });
  const { merge } = treeOf(table);
  if (merge !== undefined)
    return isThrough(state, table, merge, reports) ? [eventFor(merge.split.child, merge.split.phase)] : [];
  return mergesDue(state, table, reports).map((bucket) => eventFor(bucket, SplitPhase.UNSPECIFIED));
}

/** The buckets to retire, any one of which will do. Those that need no move come first, and may make room for one. */
export function mergesDue(state: ClusterState, table: TableState, reports: Reports): number[] {
  if (!mayStartMerge(state, table)) return [];
  const due = [...table.groups.keys()].filter(
    (bucket) => isSparse(table, bucket, reports) && mayRetire(state, table, bucket),
  );
  if (due.length === 0 || nodesOfFirstFormat(state, reports).length > 0) return [];
  const apart = due.filter((bucket) => !sharesNode(table, bucket));
  if (apart.length > 0) return apart;
  return due.slice(0, MAX_MOVES_TRIED).filter((bucket) => moveApart(state, table, bucket) !== undefined);
}

export function applyMergeEvent({ state, note }: Step, table: TableState, { bucket, phase }: LeafMergeEvent): void {
  if (phase === SplitPhase.UNSPECIFIED) {
    start(state, table, bucket);
    return;
  }
  const tree = treeOf(table);
  const split = tree.merge?.split;
  applies(split?.child === bucket && split.phase === phase);
  if (phase === SplitPhase.SWITCHED) {
    retire(table, split);
    return;
  }
  required(split.fork, 'the fork').node = joinLeaves(table, tree.leavesOf(bucket));
  Object.assign(split, { phase: SplitPhase.SWITCHED, attempt: state.version });
  state.merges++;
  const message = `two leaves of table ${table.name} have merged, and bucket ${bucket} is retired`;
  note('Merge', message, dataSite(table, split.parent));
}

/** Begins to copy once the move is over. If that has failed, the merge is dropped: nothing has come of it yet. */
export function advanceMerge(state: ClusterState, table: TableState): void {
  const split = table.splits.find(({ merge, phase }) => merge && phase === SplitPhase.PLACING);
  if (split === undefined) return;
  const groups = trioOf(table, split.child).map((bucket) => table.groups[bucket]);
  const areWhole = groups.every((group) => isWhole(state, group));
  if (areWhole && groups.some(({ followers }) => followers.length > 0)) return;
  if (!areWhole || sharesNode(table, split.child)) table.splits = table.splits.filter((it) => it !== split);
  else Object.assign(split, { phase: SplitPhase.COPYING, attempt: state.version });
}

function start(state: ClusterState, table: TableState, bucket: number): void {
  applies(mayStartMerge(state, table) && mayRetire(state, table, bucket));
  const move = moveApart(state, table, bucket);
  applies(move !== undefined || !sharesNode(table, bucket));
  move?.group.followers.push(move.follower);
  const [left, right] = treeOf(table).leavesOf(bucket);
  const fork = Fork.create({ node: left.id, splitKey: right.from });
  // Either leaf may have emptied while its split was waiting for a node.
  table.splits = table.splits.filter((it) => it !== left.split && it !== right.split);
  table.splits.push(
    Split.create({ parent: left.buckets[0], child: bucket, phase: SplitPhase.PLACING, merge: true, fork }),
  );
}

function retire(table: TableState, split: Split): void {
  table.splits = table.splits.filter((it) => it !== split);
  table.groups[split.child] = Group.create();
  table.groups.length = table.groups.findLastIndex((group) => !isRetired(group)) + 1;
  countBuckets(table);
}

function mayStartMerge({ settings }: ClusterState, table: TableState): boolean {
  return optionsOf(table).merge !== false && !settings?.scalingPaused && !table.splits.some(({ merge }) => merge);
}

function mayRetire(state: ClusterState, table: TableState, bucket: number): boolean {
  const isFree = (it: number): boolean =>
    isWhole(state, table.groups[it]) && table.groups[it].followers.length === 0 && !isBusy(table, it);
  return treeOf(table).leavesOf(bucket).length === 2 && trioOf(table, bucket).every(isFree);
}

function isWhole(state: ClusterState, { data, salvaging }: Group): boolean {
  return isSound(state, data[0]) && !salvaging;
}

function sharesNode(table: TableState, bucket: number): boolean {
  const [left, right] = trioOf(table, bucket).map((it) => table.groups[it].data[0].node);
  return left === right;
}

/** By what both copies of each of the bucket's two leaves say. A leaf splits only above 1, so no split undoes a merge. */
function isSparse(table: TableState, bucket: number, reports: Reports): boolean {
  const leaves = treeOf(table).leavesOf(bucket);
  if (leaves.length !== 2) return false;
  const sizes = leaves.map((leaf) => {
    const copies = sitesOf(table, leaf).map((site) =>
      reportFor(reports, site)?.complete ? leafReportOf(reports, site, leaf) : undefined,
    );
    return {
      load: Math.max(...copies.map((it) => (it === undefined ? Infinity : loadOf(table, it)))),
      bytes: Math.max(...copies.map((it) => it?.bytes ?? 0)),
    };
  });
  if (sizes[0].load + sizes[1].load > MAX_LOAD_AFTER_MERGE) return false;
  const [left, right] = trioOf(table, bucket).map((it) => reports.get(table.groups[it].data[0].node));
  return hasMemoryFor(left, sizes[1].bytes) && hasMemoryFor(right, sizes[0].bytes);
}

/** X must have heard before the switch, or it might collect a tombstone that the keepers have yet to get. */
function isThrough(state: ClusterState, table: TableState, merge: Merge, reports: Reports): boolean {
  const { attempt } = merge.split;
  const [left, right, retiring] = merge.buckets.map((bucket) => dataSite(table, bucket));
  const field = merge.hasSwitched ? 'settledAttempt' : 'mirroredAttempt';
  const areDone = [left, right].every((it) => isWhole(state, it.group) && reportFor(reports, it)?.[field] === attempt);
  if (merge.hasSwitched) return areDone;
  return areDone && isWhole(state, retiring.group) && (reports.get(retiring.placement.node)?.version ?? 0) >= attempt;
}
