// What the switch of a merge does to the tree, and who then has the last writes of the old leaves.

import { isAlive, isGone } from '../../../cluster';
import type { ClusterState, TableState } from '../../../messages';
import { type Half, type Merge, type TreeNode, treeOf } from './tree';

/**
 * Makes one root of two neighbouring leaves, and returns its number. The inner nodes above them are forgotten, and the
 * other children of those become roots. So a table never has more inner nodes than leaves.
 */
export function joinLeaves(table: TableState, [left, right]: TreeNode[]): number {
  const { nodes, nextId } = treeOf(table);
  const forgotten = new Set<TreeNode>();
  for (const leaf of [left, right]) for (let it: TreeNode | undefined = leaf; it; it = it.parent) forgotten.add(it);
  const kept = nodes.filter((node) => !forgotten.has(node));
  table.roots = kept
    .filter(({ parent }) => parent === undefined || forgotten.has(parent))
    .map(({ id, from, buckets }) => ({ node: id, from, bucket: buckets[1] }))
    .concat({ node: nextId, from: left.from, bucket: right.buckets[1] })
    .sort((one, other) => one.from.compare(other.from));
  table.forks = kept.flatMap(({ id, children }) => {
    const first = children?.[0];
    return first === undefined ? [] : { node: id, splitKey: first.to, firstChild: first.id, bucket: first.buckets[1] };
  });
  return nextId;
}

/** A half's *witnesses* are the copies that were its leaf at the switch. Each has every write that both have confirmed. */
export function witnessesOf(state: ClusterState, table: TableState, { split }: Merge, { keeper }: Half): number[] {
  return [keeper, split.child].filter((bucket) => {
    const [placement] = table.groups[bucket].data;
    return placement.copyId < split.attempt && !isGone(state, placement);
  });
}

/** The silent witnesses of halves that have no other. They alone may have a write, so they are waited for. */
export function awaitedWitnesses(state: ClusterState, table: TableState): number[] {
  const { merge } = treeOf(table);
  if (!merge?.hasSwitched) return [];
  return merge.halves
    .map((half) => witnessesOf(state, table, merge, half))
    .filter((witnesses) => !witnesses.some((bucket) => isAlive(state, table.groups[bucket].data[0])))
    .flat();
}
