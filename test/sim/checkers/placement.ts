import { spanOf } from '../../../lib/addressing';
import {
  allSites,
  bucketAtPosition,
  bucketNumberOf,
  columnsOf,
  divergenceOf,
  isHeld,
  isTokenControlled,
  optionsOf,
  owningBuckets,
  positionCount,
  trueLevelOf,
  userTables,
} from '../../../lib/cluster';
import { assert } from '../../../lib/errors';
import { type ClusterState, SplitPhase } from '../../../lib/messages';
import { laneOf } from '../../../lib/schemes/group/redundancy';

/** What must hold for every decision. */
export function checkPlacement(state: ClusterState, before: ClusterState | undefined): void {
  const held = allSites(state).filter(({ placement }) => isHeld(state, placement));
  for (const { id } of state.nodes) {
    const own = held.filter(({ placement }) => placement.node === id);
    assert(own.length <= (state.settings?.bucketsPerNode ?? 0), `${id} holds no more buckets than it may`);
    assert(new Set(own.map(({ group }) => group)).size === own.length, `${id} holds one bucket of a group at most`);
    const lanes = own
      .filter(({ table }) => optionsOf(table).scheme === 'group')
      .map((site) => [site.table.name, laneOf(site.table, bucketNumberOf(site))]);
    assert(
      new Set(lanes.map(String)).size === new Set(lanes.map(([name]) => name)).size,
      `${id} holds one lane at most`,
    );
  }
  for (const table of state.tables.filter(({ groups }) => groups.length > 0)) {
    const placed = Array.from({ length: positionCount(table) }, (_, slot) => bucketAtPosition(table, slot));
    const passing = table.splits.filter(({ phase }) => phase !== SplitPhase.PLACING).map(({ child }) => child);
    const expected = new Set([...owningBuckets(table), ...passing, ...(isTokenControlled(table) ? placed : [])]);
    assert(
      placed.length === expected.size && placed.every((it) => expected.has(it)),
      'the file state counts the buckets',
    );
    const share = owningBuckets(table).reduce((sum, bucket) => sum + 2 ** -trueLevelOf(table, bucket), 0);
    assert(share === spanOf(0, table.initialBuckets), 'the buckets share out all the keys');
    const parts = table.splits.flatMap(({ parent, child }) => [parent, child]);
    assert(new Set(parts).size === parts.length, 'a bucket is in one split at a time');
    assert(
      table.groups.every(({ data }) => data.length <= columnsOf(table)),
      'no group is too large',
    );
    const earlier = before?.tables.find(({ id }) => id === table.id) ?? table;
    assert(earlier.hashSeed === table.hashSeed, "no wrong replica's result is stored");
  }
  if (userTables(state).length === 1 && state.tables[0].groups.length > 0) {
    const grown = state.tables.reduce((sum, it) => sum + owningBuckets(it).length - spanOf(0, it.initialBuckets), 0);
    assert(grown === state.splits - state.merges, 'only a merge takes a split back');
  }
  assert(before === undefined || before.clusterId === state.clusterId, 'there is one cluster');
  const divergence = before && divergenceOf(state, before);
  assert(divergence === undefined, `there is one history, but ${divergence}`);
}
