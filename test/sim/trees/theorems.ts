// What Theorems 4.1 and 4.6 say of the trees at rest, read from the nodes' memory.
import { dataSite, isHeld, isRetired } from '../../../lib/cluster';
import { NO_RANK, type StoredRecord } from '../../../lib/engine/storage';
import { assert, required } from '../../../lib/errors';
import type { ClusterState, TableState } from '../../../lib/messages';
import { TreeBucket } from '../../../lib/schemes/ordered/bucket/tree-bucket';
import { hasKey, treeOf } from '../../../lib/schemes/ordered/tree';
import { hostedAt } from '../checkers/contents';
import type { World } from '../world';

function tableOf({ state }: World): TableState {
  return required(state, 'the state').tables[0];
}

export function bucketsOf(world: World): TreeBucket[] {
  const table = tableOf(world);
  return table.groups.flatMap((group, bucket) => {
    if (isRetired(group)) return [];
    const hosted = hostedAt(world, dataSite(table, bucket));
    assert(hosted instanceof TreeBucket, `bucket ${bucket} is where the state says`);
    return hosted;
  });
}

export function recordsIn({ copy }: TreeBucket): StoredRecord[] {
  const store = copy.column.slots;
  const records: StoredRecord[] = [];
  for (let rank = store.directory.nextUsed(0); rank !== NO_RANK; rank = store.directory.nextUsed(rank + 1)) {
    records.push(required(store.soundRecordAt(rank), 'a sound record'));
  }
  return records;
}

/** Lemma 3.1, for every decision. */
export function checkAllocation(state: ClusterState): void {
  const [table] = state.tables;
  if (table.groups.length === 0) return;
  const tree = treeOf(table);
  for (const { buckets } of tree.merge === undefined ? tree.nodes : [...tree.nodes, tree.merge]) {
    const nodes = buckets
      .flatMap((it) => [...table.groups[it].data, ...table.groups[it].followers])
      .filter((it) => isHeld(state, it));
    assert(new Set(nodes.map(({ node }) => node)).size === nodes.length, `the buddies ${buckets} are apart`);
  }
  assert(
    table.groups.every((_, bucket) => tree.leavesOf(bucket).length <= 2),
    'no bucket has more than two leaves',
  );
}

/** The buckets have one tree, and each leaf has the same records as its buddy, and no others. */
export function checkTreesAreAlike(world: World): void {
  const buckets = bucketsOf(world);
  const shapeOf = (table: TableState): string =>
    treeOf(table)
      .nodes.map(({ from, to, buckets }) => `${from} ${to} ${buckets}`)
      .join();
  const tree = treeOf(tableOf(world));
  assert(
    buckets.every(({ site }) => shapeOf(site.table) === shapeOf(tableOf(world))),
    'the trees are isomorphic, with equal intervals',
  );
  const contents = new Map(buckets.map((bucket) => [bucket.number, recordsIn(bucket)]));
  // The copies turn a record into a tombstone, and collect it, each in its own time.
  const lastingIn = (bucket: number) => (contents.get(bucket) ?? []).filter(({ expiresAtMs }) => expiresAtMs === 0);
  for (const leaf of tree.leaves) {
    const [left, right] = leaf.buckets.map((bucket) =>
      lastingIn(bucket)
        .filter(({ key }) => hasKey(leaf, key))
        .map(({ whole }) => whole.toString('hex'))
        .sort()
        .join(),
    );
    assert(left === right, `leaf ${leaf.id} has the same records as its buddy`);
  }
  for (const [bucket, records] of contents.entries()) {
    const isHome = ({ key }: StoredRecord): boolean => hasKey(tree.spanOf(bucket), key);
    assert(
      tree.halvesLeftAt(bucket).length > 0 || records.every(isHome),
      `bucket ${bucket} has only the keys of its leaves`,
    );
  }
}

/** Unlike `bucketsOf`, this may be asked while a bucket moves. */
export function runningBuckets(world: World): TreeBucket[] {
  return world.nodeNames
    .flatMap((name) => world.node(name)?.buckets.all ?? [])
    .filter((it) => it instanceof TreeBucket);
}

export function tagsLeft(world: World): number {
  return runningBuckets(world).reduce((sum, { ladder }) => sum + ladder.tags.size, 0);
}

/** The sum of one of the nodes' counters. */
export async function counted(world: World, counter: 'expiredTags' | 'collectedTombstones'): Promise<number> {
  const metrics = await Promise.all(world.nodeNames.flatMap((name) => world.node(name)?.metrics[counter].get() ?? []));
  return metrics.reduce((sum, { values }) => sum + values[0].value, 0);
}
