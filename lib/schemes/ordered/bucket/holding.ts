import type { Site } from '../../../cluster';
import type { Basics, DataBucket, Writer } from '../../../engine';
import type { KeySpan, TableState } from '../../../messages';
import { hullOf, type Merge, NO_KEYS, type Tree, type TreeNode, treeOf } from '../tree';

/** Which leaves and keys a bucket of an ordered table holds, by the decision that its node obeys. */
export class Holding {
  readonly table: TableState;
  readonly tree: Tree;
  readonly leaves: TreeNode[];
  /** The keys of those leaves, the same with those of its merge, and with the halves that it has yet to hand over. */
  readonly own: KeySpan;
  readonly held: KeySpan;
  readonly kept: KeySpan;
  /** The halves that splits have given to other buckets. */
  readonly givenHalves: { half: TreeNode; attempt: number }[];
  /** It is the new bucket of a split that is still copying. */
  readonly isFilling: boolean;
  readonly merge: Merge | undefined;

  constructor({ table, groupNumber: bucket }: Site) {
    this.table = table;
    this.tree = treeOf(table);
    this.leaves = this.tree.leavesOf(bucket);
    this.merge = this.tree.mergeAt(bucket);
    this.own = this.leaves.length === 0 ? NO_KEYS : hullOf(this.leaves);
    this.held = this.tree.spanOf(bucket);
    this.givenHalves = this.tree.halvesLeftAt(bucket);
    this.kept = hullOf([this.held, ...this.givenHalves.map(({ half }) => half)]);
    this.isFilling = this.tree.isFilling(bucket);
  }
}

/** An ordered table's bucket as its parts see it. */
interface TreeParts extends DataBucket {
  readonly holding: Holding;
  readonly writer: Writer;
  /** It has what its leaves had when it came to hold them. */
  readonly isInService: boolean;
  readonly diskObstacle: string | undefined;
}

/** What one part uses of its bucket, beside the basics. */
export type Uses<Member extends keyof TreeParts> = Basics & Pick<TreeParts, Member>;
