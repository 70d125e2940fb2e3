// What the cluster state and the buckets' reports say of a table's leaves.

import { fileStateOf } from '../../../addressing';
import { dataSite, isIntact, loadOf, type Reports, reportFor, type Site } from '../../../cluster';
import {
  type ClusterState,
  Fork,
  type Leaf,
  type LeafReport,
  type Placement,
  SplitPhase,
  type TableState,
} from '../../../messages';
import { type TreeNode, treeOf } from './tree';

/** In the order of their keys. A table that waits for its first nodes has none. */
export function leavesOf(table: TableState): TreeNode[] {
  return table.groups.length === 0 ? [] : treeOf(table).leaves;
}

export function splittingNode(table: TableState, fork: Fork | undefined): TreeNode {
  return treeOf(table).nodeOf(fork);
}

/** The buckets of the merge that would retire this one: those before and after its two leaves, and itself. */
export function trioOf(table: TableState, bucket: number): number[] {
  const [left, right] = treeOf(table).leavesOf(bucket);
  return [left.buckets[0], right.buckets[1], bucket];
}

/** Whether the bucket has a part in a merge, or in a split that has been placed. */
export function isBusy(table: TableState, bucket: number): boolean {
  return (
    isMerging(table, bucket) ||
    table.splits.some(
      ({ phase, child, fork, merge }) =>
        !merge && phase !== SplitPhase.PLACING && [child, ...splittingNode(table, fork).buckets].includes(bucket),
    )
  );
}

export function isMerging(table: TableState, bucket: number): boolean {
  const split = table.splits.find(({ merge }) => merge);
  return split !== undefined && (treeOf(table).merge?.buckets ?? trioOf(table, split.child)).includes(bucket);
}

/** No key is addressed by hash here, but other code reads the length of a table's map from its file state. */
export function countBuckets(table: TableState): void {
  Object.assign(table, fileStateOf(table.groups.length, 0));
}

export function sitesOf(table: TableState, { buckets }: TreeNode): Site[] {
  return buckets.map((bucket) => dataSite(table, bucket));
}

export function copiesOf(table: TableState, { buckets }: TreeNode): Placement[] {
  return buckets.map((bucket) => table.groups[bucket].data[0]);
}

export function leafReportOf(reports: Reports, site: Site, leaf: TreeNode): LeafReport | undefined {
  return reportFor(reports, site)?.leaves.find(({ node }) => node === leaf.id);
}

export function describeLeaf(table: TableState, { buckets }: TreeNode): string {
  return `the leaf of table ${table.name} on buckets ${buckets.join(' and ')}`;
}

/** As clients are told of it. */
export function leafOf(state: ClusterState, table: TableState, leaf: TreeNode): Leaf {
  const { id: node, from, buckets } = leaf;
  const mayReturn = copiesOf(table, leaf).some((it) => isIntact(state, it));
  const isLost = !mayReturn && !buckets.some((bucket) => table.groups[bucket].salvaging);
  return { node, from, buckets, loss: isLost ? `${describeLeaf(table, leaf)} has lost both its copies` : '' };
}

/** The splits that the buckets ask for, the fullest leaf's first. Either buddy's median will do (§3.3). */
export function overflowsOf(table: TableState, reports: Reports): Fork[] {
  const asked = treeOf(table)
    .leaves.filter(({ split }) => split === undefined)
    .flatMap((leaf) => sitesOf(table, leaf).flatMap((site) => leafReportOf(reports, site, leaf) ?? []))
    .filter(({ splitKey }) => splitKey.length > 0);
  asked.sort((left, right) => loadOf(table, right) - loadOf(table, left));
  return asked.map(({ node, splitKey }) => Fork.create({ node, splitKey }));
}
