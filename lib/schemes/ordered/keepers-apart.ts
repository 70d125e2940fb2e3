// A merge makes buddies of two buckets that were placed without regard to each other. This finds one of them a new node.

import { FAILURE_DOMAINS, findNode, membersOf, rivalsOf } from '../../cluster';
import { type ClusterState, type Group, Phase, type Placement, type TableState } from '../../messages';
import { isCheaper, Placer } from '../../planning';
import { treeOf, trioOf } from './tree';

/** Of the rules. No earlier one has merges. */
const EDITION = 1;

interface Move {
  group: Group;
  follower: Placement;
}

/** For the merge that retires this bucket. Undefined if the keepers are apart, or there is no better node for either. */
export function moveApart(state: ClusterState, table: TableState, retiring: number): Move | undefined {
  const [left, right] = trioOf(table, retiring);
  const placementOf = (bucket: number): Placement => table.groups[bucket].data[0];
  if (!closenessOf(state, placementOf(left), [placementOf(right)]).some(Boolean)) return undefined;
  for (const [bucket, other] of [
    [left, right],
    [right, left],
  ]) {
    const group = table.groups[bucket];
    const neighbours = treeOf(table)
      .leavesOf(bucket)
      .flatMap(({ buckets }) => buckets.filter((it) => it !== bucket && it !== retiring));
    const buddies = [other, ...neighbours].map(placementOf);
    const rivals = [...rivalsOf(state, { table, group }), ...membersOf(table.groups[other])];
    const follower = followerFor(state, group, rivals);
    if (follower && isCheaper(closenessOf(state, follower, buddies), closenessOf(state, group.data[0], buddies)))
      return { group, follower };
  }
  return undefined;
}

/** A node in use if there is one, since to take a spare is to start another node. */
function followerFor(state: ClusterState, group: Group, rivals: Placement[]): Placement | undefined {
  const placer = new Placer(state, EDITION);
  if (!placer.mayStartMove) return undefined;
  const place = (purpose: 'growth' | 'move') =>
    placer.place(group, { columns: [0] }, Phase.BUILDING, purpose, rivals)?.[0];
  return place('growth') ?? place('move');
}

/** How many of the buddies share the bucket's node, its machine and its zone. */
function closenessOf(state: ClusterState, { node }: Placement, buddies: Placement[]): number[] {
  const own = findNode(state, node);
  return (['id', ...FAILURE_DOMAINS] as const).map(
    (domain) => buddies.filter((it) => own?.[domain] && findNode(state, it.node)?.[domain] === own[domain]).length,
  );
}
