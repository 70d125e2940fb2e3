// Moves of sound buckets. Each gets its successor first, so its group never has less than its parity.

import {
  allSites,
  applies,
  describeImbalance,
  describeSite,
  findNode,
  findTable,
  isSound,
  plannerOf,
  rivalsOf,
  type Site,
  type Step,
  sitesOfGroup,
} from '../../../lib/cluster';
import { type ClusterState, type Move, Phase, type Placement, type Rebalancing, Role } from '../../../lib/messages';
import { hasGroupInNeed, type Placer } from '../../../lib/planning';

export function moveOffDrainingNodes(state: ClusterState, placer: Placer): void {
  for (const site of allSites(state)) {
    const { group, role, placement } = site;
    if (!findNode(state, placement.node)?.draining || !placer.mayStartMove || !isMovable(state, site)) continue;
    const members = { [role === Role.PARITY ? 'rows' : 'columns']: [placement.index] };
    const [successor] = placer.place(group, members, Phase.BUILDING, 'move', rivalsOf(state, site)) ?? [];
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

export function startRebalancing({ state, note }: Step, { reason, moves }: Rebalancing): void {
  const site = siteToMove(state, moves[0]);
  applies(state.rebalancing === undefined && site !== undefined);
  state.rebalancing = { reason, moves };
  note('Rebalancing', `moving ${describeSite(site)} off ${moves[0].from}, ${describeImbalance(reason)}`, site);
}

/** Starts each move when the one before has ended. No state in between is less safe, so the rest may be given up. */
export function continueRebalancing(state: ClusterState, placer: Placer): void {
  const { rebalancing } = state;
  if (rebalancing === undefined) return;
  const [move, ...later] = rebalancing.moves;
  const site = move && siteToMove(state, move);
  if (move !== undefined && site === undefined && siteToMove(state, { ...move, from: move.to }) !== undefined) {
    rebalancing.moves = later;
    continueRebalancing(state, placer);
    return;
  }
  if (site !== undefined && successorsOf(site).some(({ node }) => node === move.to)) return;
  const mayGoOn = site && !state.settings?.scalingPaused && !hasGroupInNeed(state) && isMovable(state, site);
  if (mayGoOn && (!placer.mayStartMove || startMove(placer, site, placer.placeOn(site, move.to)))) return;
  state.rebalancing = undefined;
}

export function siteToMove(state: ClusterState, { tableId, group, from }: Move): Site | undefined {
  const table = findTable(state, tableId);
  if (table?.groups[group] === undefined) return undefined;
  return sitesOfGroup(table, group).find(({ placement }) => placement.node === from && isSound(state, placement));
}

export function isMovable(state: ClusterState, site: Site): boolean {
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
