// The two buddy trees of an ordered table (Schlude, Soisalon-Soininen and Widmayer, §3). They have one shape, so a
// node here stands for a node and its buddy. The paper's servers are the table's buckets.

import { ALL_KEYS, hullOf, positionAmong } from '../../../key-ranges';
import { type KeySpan, type Split, SplitPhase, type TableState } from '../../../messages';

export interface TreeNode extends KeySpan {
  id: number;
  depth: number;
  /** In the left tree and in the right one. */
  buckets: [number, number];
  parent: TreeNode | undefined;
  children: [TreeNode, TreeNode] | undefined;
  /** Its own, while that is under way. */
  split: Split | undefined;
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

export class Tree {
  readonly nodes: TreeNode[];
  readonly leaves: TreeNode[];
  private readonly leavesByBucket: TreeNode[][];

  constructor({ forks, splits }: TableState) {
    const blank = { parent: undefined, children: undefined, split: undefined };
    const nodes: TreeNode[] = [{ ...ALL_KEYS, ...blank, id: 0, depth: 0, buckets: [0, 1] }];
    for (const [position, { node, splitKey }] of forks.entries()) {
      const parent = nodes[node];
      const { from, to, buckets } = parent;
      const child = { ...blank, parent, depth: parent.depth + 1 };
      // §3.1: each old bucket keeps one half, and the new one gets both, one in each tree.
      parent.children = [
        { ...child, id: nodes.length, from, to: splitKey, buckets: [buckets[0], position + 2] },
        { ...child, id: nodes.length + 1, from: splitKey, to, buckets: [position + 2, buckets[1]] },
      ];
      nodes.push(...parent.children);
    }
    for (const split of splits) nodes[split.fork?.node ?? 0].split = split;
    this.nodes = nodes;
    this.leaves = leavesBelow(nodes[0]);
    this.leavesByBucket = Array.from({ length: forks.length + 2 }, () => []);
    for (const leaf of this.leaves) for (const bucket of holdersOf(leaf)) this.leavesByBucket[bucket].push(leaf);
  }

  leafFor(key: Buffer): TreeNode {
    return this.leaves[positionAmong(this.leaves, key)];
  }

  /** One, or two that are neighbours (Lemma 3.1). */
  leavesOf(bucket: number): TreeNode[] {
    return this.leavesByBucket[bucket];
  }

  /** It only ever shrinks. */
  spanOf(bucket: number): KeySpan {
    return hullOf(this.leavesOf(bucket));
  }

  isFilling(bucket: number): boolean {
    return newBucketOf(this.leavesOf(bucket)[0]) === bucket;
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

  /** The buckets that share a node with this one, leaf or not. */
  buddiesOf(bucket: number): number[] {
    return this.nodes.flatMap(({ buckets }) => (buckets.includes(bucket) ? buckets.filter((it) => it !== bucket) : []));
  }
}

const trees = new WeakMap<TableState, { shape: string; tree: Tree }>();

export function treeOf(table: TableState): Tree {
  // The coordinator changes a table in place while it decides.
  const shape = `${table.forks.length} ${table.splits.map(({ child, phase }) => `${child}:${phase}`)}`;
  const known = trees.get(table);
  if (known?.shape === shape) return known.tree;
  const tree = new Tree(table);
  trees.set(table, { shape, tree });
  return tree;
}
