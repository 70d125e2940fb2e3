import { describeSite, isAlive, redundancyOf, type Site } from '../../../../lib/cluster';
import { Phase, type Placement } from '../../../../lib/messages';
import { placementOn } from '../placer';
import type { TableStep } from '../planner';

/** Has a bucket rebuilt on a spare or, with none, read through one of `hosts`. Returns false if it stays as it is. */
export function replaceBucket({ state, note, placer }: TableStep, site: Site, hosts: Placement[]): boolean {
  const { table, group, placement } = site;
  const { index } = placement;
  const rivals = redundancyOf(table).rivalsOf(state, table, group);
  let [replacement] = placer.place(group, [index], Phase.BUILDING, 'recovery', rivals) ?? [];
  if (replacement === undefined) {
    if (hosts.length === 0 || isAlive(state, placement)) return false;
    const { node: id, incarnation } = hosts[(site.groupNumber + index) % hosts.length];
    replacement = placementOn(state, { id, incarnation }, index, Phase.STAND_IN);
  }
  group.data[index] = replacement;
  group.followers = group.followers.filter((follower) => follower.index !== index);
  const [bucket, { node }] = [describeSite(site), replacement];
  if (replacement.phase === Phase.BUILDING) note('RecoveryStarted', `${bucket} is being rebuilt on ${node}`, site);
  else note('NoSpare', `${bucket} has no spare, and is read through ${node}`, site);
  return true;
}
