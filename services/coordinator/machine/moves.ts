// Moves of sound buckets. Each gets its successor first, so its group never has less than its parity.

import { allSites, findNode, isSound, plannerOf, rivalsOf, type Site, sitesOfGroup } from '../../../lib/cluster';
import { type ClusterState, Phase, type Placement, Role } from '../../../lib/messages';
import type { Placer } from '../../../lib/planning';

export function moveOffDrainingNodes(state: ClusterState, placer: Placer): void {
  for (const site of allSites(state)) {
    const { group, placement } = site;
    if (!findNode(state, placement.node)?.draining || !placer.mayStartMove || !isMovable(state, site)) continue;
    const [successor] = placer.place(group, [placement.index], Phase.BUILDING, 'move', rivalsOf(state, site)) ?? [];
    startMove(placer, site, successor);
  }
}

/** Gives up if the room that was there at the start has been taken since. */
export function moveOffVacatingNode(state: ClusterState, placer: Placer): void {
  for (const site of allSites(state)) {
    if (site.placement.node !== state.vacating?.node || !placer.mayStartMove || !isMovable(state, site)) continue;
    const successor = placer.placeInstead(site, state.vacating.compact ? 'compact' : 'vacate');
    if (successor === undefined) state.vacating = undefined;
    startMove(placer, site, successor);
  }
}

/** A recovery takes whichever node there is. This spreads each group out again, one bucket at a time, once it can. */
export function separate(state: ClusterState, placer: Placer): void {
  if (state.settings?.scalingPaused) return;
  for (const table of state.tables) {
    for (const [groupNumber, group] of table.groups.entries()) {
      if (!placer.mayStartMove || placer.isSpreadEvenly(group)) continue;
      if ([...group.parity, ...group.followers].some((placement) => !isSound(state, placement))) continue;
      for (const site of sitesOfGroup(table, groupNumber).filter((it) => isMovable(state, it))) {
        if (startMove(placer, site, placer.placeInstead(site, 'separate'))) break;
      }
    }
  }
}

function isMovable(state: ClusterState, site: Site): boolean {
  const { table, group, placement } = site;
  if (group.salvaging || !group.data.every((it) => isSound(state, it))) return false;
  const hasSuccessor = successorsOf(site).some((it) => it !== placement && it.index === placement.index);
  return placement.phase === Phase.COMPLETE && !hasSuccessor && !plannerOf(table).isBeingSplit(site);
}

function startMove(placer: Placer, site: Site, successor: Placement | undefined): boolean {
  if (successor === undefined) return false;
  successorsOf(site).push(successor);
  placer.moves++;
  return true;
}

function successorsOf({ role, group }: Site): Placement[] {
  return role === Role.PARITY ? group.parity : group.followers;
}
