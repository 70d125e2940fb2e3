// The two buddy trees of an ordered table (Schlude, Soisalon-Soininen and Widmayer, §3). They have one shape, so a
// node here stands for a node and its buddy. The paper's servers are the table's buckets. A merge makes
// the tree forget the inner nodes above it, so there may be several roots, side by side.

import { required } from '../../../errors';
import { ALL_KEYS, hullOf, NO_KEYS, positionAmong } from '../../../key-ranges';
import { type Fork, type KeySpan, type Split, SplitPhase, type TableState } from '../../../messages';

export interface TreeNode extends KeySpan {
  id: number;
  depth: number;
  /** In the left tree and in the right one. */
  buckets: [number, number];
  parent: TreeNode | undefined;
  children: [TreeNode, TreeNode] | undefined;
  /** Its own, while that is under way. */
  split: Split | undefined;
  /** For the two leaves that are merging, and after the switch for the one that they have become. */
  merge: Merge | undefined;
}

/** The keys of one of two leaves that merge, and the bucket that has them before and after. */
export interface Half extends KeySpan {
  keeper: number;
}

/** A merge that is copying or has switched. Its span is the merged leaf's. */
export interface Merge extends KeySpan {
  split: Split;
  hasSwitched: boolean;
  halves: [Half, Half];
  /** The merged leaf's two, and the one that is retiring. */
  buckets: [number, number, number];
}

/** Until the switch, a node that is splitting answers for its keys as if it were a leaf (§5.3). */
export function actsAsLeaf({ children, split }: TreeNode): boolean {
  return children === undefined || split?.phase === SplitPhase.COPYING;
}

/** The bucket that the node's split is filling. */
export function newBucketOf({ split }: TreeNode): number | undefined {
  return split?.phase === SplitPhase.COPYING ? split.child : undefined;
}

export function holdersOf(leaf: TreeNode): number[] {
  if (leaf.merge?.hasSwitched === false) return [...new Set([...leaf.buckets, ...leaf.merge.buckets])];
  const filling = newBucketOf(leaf);
  return filling === undefined ? leaf.buckets : [...leaf.buckets, filling];
}

export function childFor({ children }: TreeNode, key: Buffer): TreeNode | undefined {
  return children?.[Number(key.compare(children[1].from) >= 0)];
}

/** In the order of their keys. The tree can be as deep as it has leaves, so this does not recurse. */
export function leavesBelow(top: TreeNode): TreeNode[] {
  const leaves: TreeNode[] = [];
  for (let node: TreeNode | undefined = top, todo: TreeNode[] = []; node !== undefined; node = todo.pop()) {
    if (node.children === undefined || actsAsLeaf(node)) leaves.push(node);
    else todo.push(node.children[1], node.children[0]);
  }
  return leaves;
}

/** Until its first merge, a table has one root, and its nodes and buckets are numbered in the order of its forks. */
function nodesOf({ roots: given, forks }: TableState): Map<number, TreeNode> {
  const blank = { parent: undefined, children: undefined, split: undefined, merge: undefined };
  const roots = given.length > 0 ? given : [{ node: 0, from: ALL_KEYS.from, bucket: 1 }];
  const nodes = new Map<number, TreeNode>();
  for (const [position, { node: id, from, bucket }] of roots.entries()) {
    const to = roots[position + 1]?.from ?? ALL_KEYS.to;
    nodes.set(id, { ...blank, id, from, to, depth: 0, buckets: [roots[position - 1]?.bucket ?? 0, bucket] });
  }
  for (const [position, fork] of forks.entries()) {
    const parent = required(nodes.get(fork.node), 'the node of a fork');
    const { from, to, buckets } = parent;
    const [id, bucket] = [fork.firstChild || nodes.size, fork.bucket || position + 2];
    const child = { ...blank, parent, depth: parent.depth + 1 };
    // §3.1: each old bucket keeps one half, and the new one gets both, one in each tree.
    parent.children = [
      { ...child, id, from, to: fork.splitKey, buckets: [buckets[0], bucket] },
      { ...child, id: id + 1, from: fork.splitKey, to, buckets: [bucket, buckets[1]] },
    ];
    for (const node of parent.children) nodes.set(node.id, node);
  }
  return nodes;
}

export class Tree {
  /** Each comes after its parent. */
  readonly nodes: TreeNode[];
  readonly leaves: TreeNode[];
  readonly merge: Merge | undefined;
  private readonly nodesById: Map<number, TreeNode>;
  private readonly leavesByBucket: TreeNode[][] = [];

  constructor(table: TableState) {
    this.nodesById = nodesOf(table);
    this.nodes = [...this.nodesById.values()];
    for (const split of table.splits) if (!split.merge) this.nodeOf(split.fork).split = split;
    this.leaves = this.nodes.filter(({ parent }) => parent === undefined).flatMap(leavesBelow);
    for (const leaf of this.leaves)
      for (const bucket of holdersOf(leaf)) this.leavesByBucket[bucket] = [...this.leavesOf(bucket), leaf];
    const merging = table.splits.find(({ merge, phase }) => merge && phase !== SplitPhase.PLACING);
    this.merge = merging && this.markMerge(merging);
  }

  /** A merge makes a higher number than any that it removes, so no number is given twice. */
  get nextId(): number {
    return this.nodes.reduce((highest, { id }) => Math.max(highest, id), 0) + 1;
  }

  find(id: number): TreeNode | undefined {
    return this.nodesById.get(id);
  }

  nodeOf(fork: Fork | undefined): TreeNode {
    return required(fork && this.find(fork.node), 'the node of a fork');
  }

  leafFor(key: Buffer): TreeNode {
    return this.leaves[positionAmong(this.leaves, key)];
  }

  /** One, or two that are neighbours (Lemma 3.1). A bucket that is retiring or retired has none. */
  leavesOf(bucket: number): TreeNode[] {
    return this.leavesByBucket[bucket] ?? [];
  }

  mergeAt(bucket: number): Merge | undefined {
    return this.merge?.buckets.includes(bucket) ? this.merge : undefined;
  }

  /** The keys that a bucket stores. They grow only when a merge begins to copy. */
  spanOf(bucket: number): KeySpan {
    const spans = [...this.leavesOf(bucket), this.mergeAt(bucket) ?? []].flat();
    return spans.length === 0 ? NO_KEYS : hullOf(spans);
  }

  isFilling(bucket: number): boolean {
    return this.leavesOf(bucket).some((leaf) => newBucketOf(leaf) === bucket);
  }

  /** The halves that a bucket has lost by a switch, and may not have handed over yet. */
  halvesLeftAt(bucket: number): { half: TreeNode; attempt: number }[] {
    const parents = this.leavesOf(bucket).flatMap(({ parent }) => parent ?? []);
    return parents.flatMap(({ split, children = [], buckets }) => {
      const half = children.find((child) => !child.buckets.includes(bucket));
      const isDonor = split?.phase === SplitPhase.SWITCHED && buckets.includes(bucket);
      return isDonor && half !== undefined ? [{ half, attempt: split.attempt }] : [];
    });
  }

  /** The buckets that share a node with this one, leaf or not, or a merge. */
  buddiesOf(bucket: number): number[] {
    const sharing = this.merge === undefined ? this.nodes : [...this.nodes, this.merge];
    return sharing.flatMap(({ buckets }) => (buckets.includes(bucket) ? buckets.filter((it) => it !== bucket) : []));
  }

  private markMerge(split: Split): Merge {
    const hasSwitched = split.phase === SplitPhase.SWITCHED;
    const leaves = hasSwitched ? [this.nodeOf(split.fork)] : this.leavesOf(split.child);
    const { from, to } = hullOf(leaves);
    const { splitKey } = required(split.fork, 'the fork');
    const [left, right] = [leaves[0].buckets[0], leaves[leaves.length - 1].buckets[1]];
    const halves: Merge['halves'] = [
      { from, to: splitKey, keeper: left },
      { from: splitKey, to, keeper: right },
    ];
    const merge: Merge = { from, to, split, hasSwitched, halves, buckets: [left, right, split.child] };
    for (const leaf of leaves) leaf.merge = merge;
    return merge;
  }
}

const trees = new WeakMap<TableState, { shape: string; tree: Tree }>();

export function treeOf(table: TableState): Tree {
  // The coordinator changes a table in place while it decides.
  const shape = `${table.forks.length} ${table.splits.map(({ child, phase, merge }) => `${child}:${phase}:${merge}`)}`;
  const known = trees.get(table);
  if (known?.shape === shape) return known.tree;
  const tree = new Tree(table);
  trees.set(table, { shape, tree });
  return tree;
}
