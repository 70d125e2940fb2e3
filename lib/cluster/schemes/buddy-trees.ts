// Highly available trees: each leaf is on two buckets, and each bucket shares its leaves with its two neighbours.
import {
  type ClusterState,
  type Fork,
  type Group,
  type Leaf,
  type LeafReport,
  Phase,
  type Placement,
  SplitPhase,
  type TableState,
} from '../../messages';
import { type TreeNode, treeOf } from '../../schemes/ordered/tree';
import { loadOf } from '../growth';
import { dataSite, isAlive, isGone, isSound } from '../layout';
import { optionsOf } from '../options';
import { type Reports, reportFor } from '../reports';
import { membersOf, type Redundancy } from './redundancy';

function placementsOf(table: TableState, { buckets }: TreeNode): Placement[] {
  return buckets.map((bucket) => table.groups[bucket].data[0]);
}

function leavesOf(table: TableState, group: Group): TreeNode[] {
  return treeOf(table).leavesOf(table.groups.indexOf(group));
}

/** The new bucket of a split is a moment behind its donors. Until they have handed over, they alone may have a write. */
function isSilentWithOtherDonor(state: ClusterState, table: TableState, group: Group): boolean {
  const [placement] = group.data;
  if (placement.phase !== Phase.COMPLETE || isGone(state, placement) || isAlive(state, placement)) return false;
  return treeOf(table)
    .halvesLeftAt(table.groups.indexOf(group))
    .some(({ half: { parent } }) => parent && !placementsOf(table, parent).some((it) => isSound(state, it)));
}

export function describeLeaf(table: TableState, { buckets }: TreeNode): string {
  return `the leaf of table ${table.name} on buckets ${buckets.join(' and ')}`;
}

/** As clients are told of it. */
export function leafOf(state: ClusterState, table: TableState, leaf: TreeNode): Leaf {
  const { id: node, from, buckets } = leaf;
  const mayReturn = placementsOf(table, leaf).some((it) => it.phase === Phase.COMPLETE && !isGone(state, it));
  const isLost = !mayReturn && !buckets.some((bucket) => table.groups[bucket].salvaging);
  return { node, from, buckets, loss: isLost ? `${describeLeaf(table, leaf)} has lost both its copies` : '' };
}

export function leafReportOf(
  table: TableState,
  reports: Reports,
  bucket: number,
  leaf: TreeNode,
): LeafReport | undefined {
  return reportFor(reports, dataSite(table, bucket))?.leaves.find(({ node }) => node === leaf.id);
}

/** The splits that the buckets ask for, the fullest leaf's first. Either buddy's median will do (§3.3). */
export function overflowsOf(table: TableState, reports: Reports): Fork[] {
  const asked = treeOf(table)
    .leaves.filter(({ split }) => split === undefined)
    .flatMap((leaf) => leaf.buckets.flatMap((bucket) => leafReportOf(table, reports, bucket, leaf) ?? []))
    .filter(({ splitKey }) => splitKey.length > 0);
  asked.sort((left, right) => loadOf(table, right) - loadOf(table, left));
  return asked.map(({ node, splitKey }) => ({ node, splitKey }));
}

export const BUDDY_TREES: Redundancy = {
  rivalsOf(_state, table, group) {
    const buddies = treeOf(table).buddiesOf(table.groups.indexOf(group));
    return [group, ...buddies.map((bucket) => table.groups[bucket])].flatMap(membersOf);
  },

  rivalsOfNew(_state, table, bucket) {
    const fork = table.splits.find(({ child }) => child === bucket)?.fork;
    return treeOf(table).nodes[fork?.node ?? 0].buckets.flatMap((it) => membersOf(table.groups[it]));
  },

  groupNumberOf: ({ groupNumber }) => groupNumber,

  isAtLimit: (state, table, group) =>
    leavesOf(table, group).some((leaf) => placementsOf(table, leaf).filter((it) => isSound(state, it)).length === 1),

  holdsBackSplits: () => false,

  isRecoverable: (state, table, group) =>
    !isSilentWithOtherDonor(state, table, group) &&
    leavesOf(table, group).every((leaf) => placementsOf(table, leaf).some((it) => isSound(state, it))),

  // It is leaves that get lost.
  isLost: () => false,

  isBeingSplit: ({ table, groupNumber: bucket }) =>
    table.splits.some(
      ({ phase, child, fork }) =>
        phase !== SplitPhase.PLACING && [child, ...treeOf(table).nodes[fork?.node ?? 0].buckets].includes(bucket),
    ),

  sharesOf: (table, reports) =>
    (table.groups.length === 0 ? [] : treeOf(table).leaves).map((leaf) => {
      const copies = leaf.buckets.flatMap((bucket) => {
        const report = leafReportOf(table, reports, bucket, leaf);
        return report === undefined
          ? []
          : [{ ...report, serving: reportFor(reports, dataSite(table, bucket))?.serving === true }];
      });
      return copies.find(({ serving }) => serving) ?? copies.at(0);
    }),

  /** Records are unavailable if two neighbours are. */
  safetyOf(_state, table, isWhole) {
    if (table.groups.length === 0) return { tolerableLosses: 0, reliability: 0 };
    const pairs = treeOf(table).leaves.map((leaf) => placementsOf(table, leaf).map(isWhole));
    let [lastIsUp, lastIsDown] = [1, 0];
    for (const whole of [pairs[0][0], ...pairs.map(([, right]) => right)]) {
      const failure = whole ? optionsOf(table).failureProbability : 1;
      [lastIsUp, lastIsDown] = [(lastIsUp + lastIsDown) * (1 - failure), lastIsUp * failure];
    }
    const least = pairs.reduce((fewest, pair) => Math.min(fewest, pair.filter(Boolean).length), 2);
    return { tolerableLosses: least - 1, reliability: lastIsUp + lastIsDown };
  },
};
