// What is under way in a cluster, and on which nodes. The nemesis aims at it.
import { bucketCount, parentOf, spanOf } from '../../lib/addressing';
import {
  allSites,
  bucketNumberOf,
  dataSite,
  hasCopies,
  isTokenControlled,
  lastBucketOf,
  positionOfBucket,
  redundancyOf,
  sitesOfTable,
} from '../../lib/cluster';
import {
  type ClusterState,
  Custody,
  type Group,
  Phase,
  type Placement,
  Role,
  type TableState,
} from '../../lib/messages';
import { hostedAt } from './checkers/contents';
import type { World } from './world';

export function activitiesOf(state: ClusterState): string[] {
  const building = allSites(state).filter(({ placement }) => placement.phase === Phase.BUILDING);
  const activities = building.map(({ role }) => (role === Role.FOLLOWER ? 'move' : 'rebuild'));
  const resizes = state.tables
    .flatMap(({ splits }) => splits.filter(hasCopies))
    .map(({ merge }) => (merge ? 'merge' : 'split'));
  const recalls = state.tables.filter(({ tokenCustody }) => tokenCustody !== Custody.UNSPECIFIED).map(() => 'recall');
  return [...new Set([...activities, ...resizes, ...recalls])];
}

/** The buckets of the splits and merges that are copying or cleaning up. */
function resizingBuckets(world: World, table: TableState): number[] {
  const byToken = sitesOfTable(table).flatMap((site) => {
    const { splitting, level = 0 } = (isTokenControlled(table) && hostedAt(world, site)?.report()) || {};
    const pair = splitting ? [bucketNumberOf(site), bucketNumberOf(site) + spanOf(level)] : [];
    return pair.filter((bucket) => positionOfBucket(table, bucket) !== -1);
  });
  const recalled =
    table.tokenCustody === Custody.UNSPECIFIED ? [] : [lastBucketOf(table), parentOf(bucketCount(table))];
  return [...byToken, ...recalled, ...table.splits.filter(hasCopies).flatMap(({ parent, child }) => [parent, child])];
}

export function busyNodes(world: World): string[] {
  const { state } = world;
  return state?.tables.flatMap((table) => busyNodesOf(world, state, table)) ?? [];
}

function busyNodesOf(world: World, state: ClusterState, table: TableState): string[] {
  const halves = resizingBuckets(world, table).map((bucket) => dataSite(table, bucket));
  const members = (group: Group): Placement[] => [...group.data, ...group.parity, ...group.followers];
  const rebuilding = table.groups.filter((group) => members(group).some(({ phase }) => phase !== Phase.COMPLETE));
  const involved = halves.flatMap(({ placement, group }) => [placement, placement, ...group.parity]);
  return [...involved, ...rebuilding.flatMap((group) => redundancyOf(table).rivalsOf(state, table, group))].map(
    ({ node }) => node,
  );
}
