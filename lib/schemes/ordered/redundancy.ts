// A bucket's records can be given back as long as each of its leaves has one sound copy.

import { isAlive, isIntact, isRetired, isSound, membersOf, optionsOf, type Redundancy } from '../../cluster';
import type { ClusterState, Group, TableState } from '../../messages';
import { awaitedWitnesses, copiesOf, splittingNode, type TreeNode, treeOf } from './tree';

function leavesIn(table: TableState, group: Group): TreeNode[] {
  return treeOf(table).leavesOf(table.groups.indexOf(group));
}

/** The new bucket of a split is a moment behind its donors. Until they have handed over, they alone may have a write. */
function isSilentWithOtherDonor(state: ClusterState, table: TableState, group: Group): boolean {
  const [placement] = group.data;
  if (isRetired(group) || !isIntact(state, placement) || isAlive(state, placement)) return false;
  return treeOf(table)
    .halvesLeftAt(table.groups.indexOf(group))
    .some(({ half: { parent } }) => parent && !copiesOf(table, parent).some((it) => isSound(state, it)));
}

export const ORDERED_REDUNDANCY: Redundancy = {
  rivalsOf(_state, table, group) {
    const buddies = treeOf(table).buddiesOf(table.groups.indexOf(group));
    return [group, ...buddies.map((bucket) => table.groups[bucket])].flatMap(membersOf);
  },

  rivalsOfNew(_state, table, bucket) {
    const fork = table.splits.find(({ child, merge }) => child === bucket && !merge)?.fork;
    return splittingNode(table, fork).buckets.flatMap((it) => membersOf(table.groups[it]));
  },

  parityBucketsOf: () => [],

  isAtLimit: (state, table, group) =>
    leavesIn(table, group).some((leaf) => copiesOf(table, leaf).filter((it) => isSound(state, it)).length === 1),

  isRecoverable: (state, table, group) =>
    !isSilentWithOtherDonor(state, table, group) &&
    !awaitedWitnesses(state, table).some((bucket) => table.groups[bucket] === group) &&
    leavesIn(table, group).every((leaf) => copiesOf(table, leaf).some((it) => isSound(state, it))),

  // A loss is told of each leaf, by `leafOf`, since a bucket's other leaf may be whole.
  isLost: () => false,

  /** Records are unavailable if two neighbours are. */
  safetyOf(_state, table, isWhole) {
    if (table.groups.length === 0) return { tolerableLosses: 0, reliability: 0 };
    const pairs = treeOf(table).leaves.map((leaf) => copiesOf(table, leaf).map(isWhole));
    let [lastIsUp, lastIsDown] = [1, 0];
    for (const whole of [pairs[0][0], ...pairs.map(([, right]) => right)]) {
      const failure = whole ? optionsOf(table).failureProbability : 1;
      [lastIsUp, lastIsDown] = [(lastIsUp + lastIsDown) * (1 - failure), lastIsUp * failure];
    }
    const least = pairs.reduce((fewest, pair) => Math.min(fewest, pair.filter(Boolean).length), 2);
    return { tolerableLosses: least - 1, reliability: lastIsUp + lastIsDown };
  },
};
