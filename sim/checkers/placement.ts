import { bucketCount } from '../../lib/addressing';
import { allSites, isHeld, optionsOf } from '../../lib/cluster';
import { assert } from '../../lib/errors';
import { type ClusterState, SplitPhase } from '../../lib/messages';

/** What must hold for every decision. */
export function checkPlacement(state: ClusterState, before: ClusterState | undefined): void {
  const held = allSites(state).filter(({ placement }) => isHeld(state, placement));
  for (const { id } of state.nodes) {
    const own = held.filter(({ placement }) => placement.node === id);
    assert(own.length <= (state.settings?.bucketsPerNode ?? 0), `${id} holds no more buckets than it may`);
    assert(new Set(own.map(({ group }) => group)).size === own.length, `${id} holds one bucket of a group at most`);
  }
  for (const table of state.tables.filter(({ groups }) => groups.length > 0)) {
    const hasChild = table.split?.phase === SplitPhase.PAUSED || table.split?.phase === SplitPhase.COPYING;
    const buckets = table.groups.reduce((sum, { data }) => sum + data.length, 0);
    assert(buckets === bucketCount(table) + Number(hasChild), 'the file state counts the buckets');
    assert(
      table.groups.every(({ data }) => data.length <= optionsOf(table).groupSize),
      'no group is too large',
    );
    const earlier = before?.tables.find(({ id }) => id === table.id) ?? table;
    assert(earlier.hashSeed === table.hashSeed, "no wrong replica's result is stored");
    assert(bucketCount(earlier) <= bucketCount(table), 'a split is never taken back');
  }
  assert(before === undefined || before.clusterId === state.clusterId, 'there is one cluster');
}
