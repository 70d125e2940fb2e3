// What must hold of the merges of leaves: in every decision, and once the table is at rest.
import { isRetired, MAX_LOAD_AFTER_MERGE } from '../../../lib/cluster';
import { assert, required } from '../../../lib/errors';
import type { ClusterState } from '../../../lib/messages';
import { isTombstone } from '../../../lib/schemes/ordered/bucket/sorted-records';
import { moveApart } from '../../../lib/schemes/ordered/keepers-apart';
import { hasKey, type TreeNode, treeOf, trioOf } from '../../../lib/schemes/ordered/tree';
import type { World } from '../world';
import { bucketsOf, recordsIn, runningBuckets } from './theorems';

/** Returns a checker for each decision in turn. */
export function shapeChecker(): (state: ClusterState) => void {
  const meanings = new Map<number, string>();
  let mostBuckets = 0;
  return ({ tables: [table], splits, merges }) => {
    if (table.groups.length === 0) return;
    const { nodes, leaves, merge } = treeOf(table);
    for (const { id, from, to, buckets } of nodes) {
      const meaning = `${from.toString('hex')} ${to.toString('hex')} ${buckets}`;
      assert((meanings.get(id) ?? meaning) === meaning, `node ${id} keeps its keys and its buckets`);
      meanings.set(id, meaning);
    }
    assert(
      leaves
        .slice(1)
        .every(({ from, buckets }, at) => from.equals(leaves[at].to) && buckets[0] === leaves[at].buckets[1]),
      'each leaf begins where the last ends, and shares a bucket with it',
    );
    assert(leaves.length === 1 + splits - merges, 'each split has added a leaf, and each merge has taken one');
    const named = new Set([...nodes.flatMap(({ buckets }) => buckets), ...(merge?.buckets ?? [])]);
    assert(
      table.groups.every((group, bucket) => isRetired(group) !== named.has(bucket)),
      'a bucket is retired just if no node is on it',
    );
    // One decision may retire a bucket and place another.
    mostBuckets = Math.max(mostBuckets, named.size);
    assert(table.groups.length <= mostBuckets, "splits use retired buckets' numbers first");
  };
}

/** A bucket whose two leaves should have merged, by the records in its memory; undefined if there is none. */
export function sparseBucket(world: World): number | undefined {
  const state = required(world.state, 'the state');
  const [table] = state.tables;
  const contents = new Map(bucketsOf(world).map((bucket) => [bucket.number, recordsIn(bucket)]));
  const liveIn = (leaf: TreeNode, bucket: number): number =>
    (contents.get(bucket) ?? []).filter((it) => !isTombstone(it) && hasKey(leaf, it.key)).length;
  return [...contents.keys()].find((bucket) => {
    const leaves = treeOf(table).leavesOf(bucket);
    if (leaves.length < 2) return false;
    // A record may have expired at one copy only, by that node's clock.
    const [first, second] = leaves.map((leaf) => Math.max(...leaf.buckets.map((it) => liveIn(leaf, it))));
    const [left, right] = trioOf(table, bucket).map((it) => table.groups[it].data[0].node);
    const hasRoom = left !== right || moveApart(state, table, bucket) !== undefined;
    const { bucketRecords } = world.shape;
    return first / bucketRecords + second / bucketRecords <= MAX_LOAD_AFTER_MERGE && hasRoom;
  });
}

/** An expired record counts for its leaf's size until the sweep has come to it. */
export async function awaitSweeps(world: World): Promise<void> {
  const areSwept = (): boolean =>
    runningBuckets(world).every((bucket) =>
      recordsIn(bucket).every((it) => isTombstone(it) || !it.isExpired(bucket.clock.wallMs())),
    );
  assert(await world.scheduler.until(areSwept, 30_000, 200), 'expired records are swept');
}

/** For a table whose records no longer change, and that is healthy. */
export async function checkMergesAreOver(world: World): Promise<void> {
  const resizes = (): number => (world.state?.splits ?? 0) + (world.state?.merges ?? 0);
  const sparse = sparseBucket(world);
  assert(sparse === undefined, `the sparse leaves of bucket ${sparse} have merged`);
  // A split that waits for a node may get one at any time.
  if (world.state?.tables[0].splits.length !== 0) return;
  // Where the clocks have been set back, a record may have outlived its time. It goes later, or when a scrub brings the
  // tombstone that its other copy has become, and may leave its leaf sparse.
  const records = runningBuckets(world).flatMap(recordsIn);
  if (records.some((it) => !isTombstone(it) && it.expiresAtMs !== 0)) return;
  const before = resizes();
  await world.scheduler.sleep(1000);
  assert(resizes() === before, 'a table at rest neither splits nor merges');
}
