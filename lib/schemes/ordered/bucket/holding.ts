import type { Site } from '../../../cluster';
import type { Basics, DataBucket, Writer } from '../../../engine';
import type { KeySpan } from '../../../messages';
import { hullOf, type Tree, type TreeNode, treeOf } from '../tree';

/** Which leaves and keys a bucket of an ordered table holds, by the decision that its node obeys. */
export class Holding {
  readonly tree: Tree;
  readonly leaves: TreeNode[];
  /** The keys of those leaves, and the same with the halves that it has yet to hand over. */
  readonly held: KeySpan;
  readonly kept: KeySpan;
  /** The halves that splits have given to other buckets. */
  readonly givenHalves: { half: TreeNode; attempt: number }[];
  /** It is the new bucket of a split that is still copying. */
  readonly isFilling: boolean;

  constructor({ table, groupNumber: bucket }: Site) {
    this.tree = treeOf(table);
    this.leaves = this.tree.leavesOf(bucket);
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
