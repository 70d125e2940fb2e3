// Watches every removal of a bucket's directory, and judges it by the whole history of decisions.

import { allSites, findTable, isSound, newestVersionOf, redundancyOf, type Site } from '../../../lib/cluster';
import { BrokenInvariant } from '../../../lib/errors';
import { type ClusterState, Phase, Role } from '../../../lib/messages';
import { copyNameOf } from '../../../services/node';
import { BUCKETS_DIRECTORY, type World } from '../world';

/** Fails the run when the cluster removes what may be the last good copy of an acknowledged write. */
export function watchLastCopies(world: World): void {
  world.onRemove = (node, path) => {
    const objection = objectionTo(world, node, path);
    if (objection === undefined) return;
    // From a timer, since a node takes an error from its disk for a failed removal.
    world.scheduler.after(0, () => {
      throw new BrokenInvariant(`${node} has removed the last good copy ${path}: ${objection}`);
    });
  };
}

function objectionTo(world: World, node: string, path: string): string | undefined {
  const isRemoved = (site: Site): boolean =>
    site.placement.node === node &&
    site.placement.phase === Phase.COMPLETE &&
    `${BUCKETS_DIRECTORY}/${copyNameOf(site)}` === path;
  if (path.endsWith('.journal')) return undefined;
  const states = world.decisions.map(({ state }) => state);
  const lastNamed = states.findLastIndex((state) => allSites(state).some(isRemoved));
  // A copy that was never whole has no write to itself.
  const site = lastNamed < 0 ? undefined : allSites(states[lastNamed]).find(isRemoved);
  if (site === undefined) return undefined;
  if (lastNamed === states.length - 1 && !site.placement.damaged) return 'the latest decision counts on it';
  // The node answers only for what it has been told.
  const report = world.node(node)?.report();
  const since = states.slice(lastNamed + 1).filter(({ version }) => !report || version <= newestVersionOf(report));
  if (since.some((state) => hasSuccessor(state, site))) return undefined;
  const known = since.at(-1) ?? states[lastNamed];
  const table = findTable(known, site.table.id);
  const isRecoverable = table && redundancyOf(table).isRecoverable(known, table, table.groups[site.groupNumber]);
  return isRecoverable ? undefined : `its group is past its parity in decision ${known.version}`;
}

/** Whether another whole copy has taken its place, or the place is gone. */
function hasSuccessor(state: ClusterState, { table, groupNumber, role, placement }: Site): boolean {
  const group = findTable(state, table.id)?.groups[groupNumber];
  if (group === undefined) return true;
  if (role !== Role.PARITY && group.data[placement.index] === undefined) return true;
  return (role === Role.PARITY ? group.parity : group.data).some(
    (it) => it.index === placement.index && isSound(state, it),
  );
}
