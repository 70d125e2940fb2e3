import { allSites, isHeld, parityOf, redundancyOf } from '../../lib/cluster';
import type { World } from './world';

/** As an operator would: by restarting the coordinators with a higher limit of nodes. */
export function makeRoomIfNeeded(world: World): void {
  if (!isOutOfRoom(world)) return;
  world.print('operator', `allows ${++world.shape.maxNodes} nodes`);
  for (const name of world.coordinators) world.kill(name)();
}

/** Buckets are not shuffled to make room, so a cluster at its limit can end up with room in the wrong places only. */
function isOutOfRoom({ state, shape }: World): boolean {
  if (state?.nodes.filter(({ up, draining }) => up && !draining).length !== shape.maxNodes) return false;
  const held = allSites(state).filter(({ placement }) => isHeld(state, placement));
  const hasRoom = (id: string): boolean =>
    held.filter(({ placement }) => placement.node === id).length < shape.bucketsPerNode;
  return allSites(state).some(({ table, group }) => {
    const rivals = redundancyOf(table)
      .rivalsOf(state, table, group)
      .filter((it) => isHeld(state, it));
    return (
      held.filter((site) => site.group === group).length < group.data.length + parityOf(table, group) &&
      !state.nodes.some(({ id }) => !rivals.some(({ node }) => node === id) && hasRoom(id))
    );
  });
}
