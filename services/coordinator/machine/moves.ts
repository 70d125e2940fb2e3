// Moves of sound buckets. Each gets its successor first, so its group never has less than its parity.
import { findNode, isSound, redundancyOf, type Site, sitesOfGroup } from '../../../lib/cluster';
import { Phase, type Placement, Role } from '../../../lib/messages';
import type { GroupStep } from './planner';

export function moveOffDrainingNodes(step: GroupStep): void {
  const { state, table, group, placer } = step;
  for (const site of movableSites(step)) {
    if (!findNode(state, site.placement.node)?.draining || !placer.mayStartMove) continue;
    const rivals = redundancyOf(table).rivalsOf(state, table, group);
    startMove(step, site, placer.place(group, [site.placement.index], Phase.BUILDING, 'move', rivals)?.[0]);
  }
}

/** Gives up if the room that was there at the start has been taken since. */
export function moveOffVacatingNode(step: GroupStep): void {
  const { state, placer } = step;
  if (state.vacating === undefined) return;
  for (const site of movableSites(step)) {
    if (site.placement.node !== state.vacating?.node || !placer.mayStartMove) continue;
    const successor = placer.placeInstead(site, state.vacating.compact ? 'compact' : 'vacate');
    if (successor === undefined) state.vacating = undefined;
    startMove(step, site, successor);
  }
}

/** A recovery takes whichever node there is. This parts the group's buckets again, one at a time, once it can. */
export function separate(step: GroupStep): void {
  const { state, group, placer } = step;
  if (state.settings?.scalingPaused || !placer.mayStartMove || placer.isSpreadEvenly(group)) return;
  if ([...group.parity, ...group.followers].some((placement) => !isSound(state, placement))) return;
  for (const site of movableSites(step)) {
    const successor = placer.placeInstead(site, 'separate');
    startMove(step, site, successor);
    if (successor !== undefined) return;
  }
}

function movableSites({ state, table, group, groupNumber }: GroupStep): Site[] {
  if (group.salvaging || !group.data.every((placement) => isSound(state, placement))) return [];
  return sitesOfGroup(table, groupNumber).filter((site) => {
    const { placement } = site;
    const hasSuccessor = successorsOf(site).some((it) => it !== placement && it.index === placement.index);
    return placement.phase === Phase.COMPLETE && !hasSuccessor && !redundancyOf(table).isBeingSplit(site);
  });
}

function startMove({ placer }: GroupStep, site: Site, successor: Placement | undefined): void {
  if (successor === undefined) return;
  successorsOf(site).push(successor);
  placer.moves++;
}

function successorsOf({ role, group }: Site): Placement[] {
  return role === Role.PARITY ? group.parity : group.followers;
}
