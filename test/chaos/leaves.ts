// Which nodes the ordered table can lose together. The status does not show the buckets that are still handing over
// after a split, and a fault may have put it out of reach, so this reads the coordinators' store.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isSound, tableNamed } from '../../lib/cluster';
import { required } from '../../lib/errors';
import { ClusterState, Decision, SplitPhase } from '../../lib/messages';
import { treeOf } from '../../lib/schemes/ordered/tree';
import type { Host } from './hosts';
import { ORDERED } from './tables';

export function storedState(stateDirectory: string): ClusterState {
  const names = readdirSync(stateDirectory).filter((name) => name.endsWith('.decision'));
  const latest = required(names.sort().at(-1), 'a decision');
  return ClusterState.decode(Decision.decode(readFileSync(join(stateDirectory, latest))).state);
}

/** No leaf would lack both its copies, and no split or merge two of its three buckets. */
export function leavesSurvive(state: ClusterState, lost: Host[]): boolean {
  const table = required(tableNamed(state, ORDERED.name), 'the ordered table');
  const tree = treeOf(table);
  const splits = table.splits.filter(({ phase, merge }) => phase !== SplitPhase.PLACING && !merge);
  const sharers = [
    ...tree.leaves.map(({ buckets }) => buckets),
    ...splits.map(({ fork, child }) => [...tree.nodeOf(fork).buckets, child]),
    tree.merge?.buckets ?? [],
  ];
  const isOut = (bucket: number): boolean => {
    const [placement] = table.groups[bucket].data;
    return !isSound(state, placement) || lost.some(({ name }) => name === placement.node);
  };
  return sharers.every((buckets) => buckets.filter(isOut).length < 2);
}
