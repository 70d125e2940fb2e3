// How many nodes there are. More are asked for at once. Only the highest can be stopped, as in a StatefulSet,
// so giving one back takes two steps: `vacate` moves its buckets away, and `shrink` stops it once it is idle.

import {
  allSites,
  applies,
  findNode,
  lacksReserve,
  nodeName,
  ordinalOf,
  type Reports,
  ROOMY_MEMORY_SHARE,
  reportFor,
  type Step,
  sitesOn,
} from '../../../lib/cluster';
import { required } from '../../../lib/errors';
import {
  type ClusterState,
  type Event,
  type NodeRecord,
  Phase,
  Role,
  type Shrink,
  type Vacating,
} from '../../../lib/messages';
import { hasGroupInNeed, Placer } from '../../../lib/planning';

/** Asks for the nodes that are lacking, and for the spares. */
export function grow(state: ClusterState, { surplus }: Placer): void {
  const { minNodes, maxNodes, scalingPaused } = required(state.settings, 'the settings');
  if (maxNodes === 0) return;
  const needed = scalingPaused ? 0 : Math.min(maxNodes, Math.max(minNodes, state.wantedNodes - surplus));
  // During a pause, nodes may be added by hand.
  const running = state.nodes.map(({ id }) => ordinalOf(id) + 1).filter(Number.isFinite);
  state.wantedNodes = Math.max(state.wantedNodes, needed, ...running);
}

export function startVacating({ state, note }: Step, vacating: Vacating): void {
  applies(state.vacating === undefined && findNode(state, vacating.node) !== undefined);
  state.vacating = { ...vacating };
  note('Vacating', `moving the buckets off ${vacating.node}, to do with fewer nodes`);
}

export function endVacatingIfOver(state: ClusterState): void {
  const id = state.vacating?.node;
  if (id === undefined) return;
  if (state.settings?.scalingPaused || !findNode(state, id)?.up || !namedNodes(state).has(id))
    state.vacating = undefined;
}

export function shrink(state: ClusterState, { wantedNodes }: Shrink): void {
  const isKept = (id: string): boolean => ordinalOf(id) < wantedNodes;
  applies(wantedNodes < state.wantedNodes && [...namedNodes(state)].every(isKept));
  state.nodes = state.nodes.filter(({ id }) => isKept(id));
  state.wantedNodes = wantedNodes;
}

/** The next step toward fewer nodes, if there is one. */
export function scaleDownEvents(state: ClusterState, reports: Reports, rules: number): Event[] {
  const { minNodes, maxNodes, scalingPaused } = required(state.settings, 'the settings');
  const leastNodes = Math.max(1, minNodes);
  if (maxNodes === 0 || scalingPaused || state.wantedNodes <= leastNodes || !isAtRest(state, reports)) return [];
  const named = namedNodes(state);
  let { wantedNodes } = state;
  let { surplus } = new Placer(state, rules);
  while (surplus > 0 && wantedNodes > leastNodes && !named.has(nodeName(wantedNodes - 1))) {
    const node = findNode(state, nodeName(--wantedNodes));
    if (node === undefined || (node.up && !node.draining)) surplus--;
  }
  if (wantedNodes < state.wantedNodes) return [{ shrink: { wantedNodes } }];
  if (surplus < 0) return [];
  const inUse = state.nodes.filter(({ id }) => named.has(id));
  const [highest, ...others] = inUse.sort((left, right) => ordinalOf(right.id) - ordinalOf(left.id));
  if (highest === undefined) return [];
  const ways = [...(haveMemoryFor(highest, others, reports) ? [true] : []), ...(surplus > 0 ? [false] : [])];
  const vacate = ways.map((compact) => ({ node: highest.id, compact })).find((it) => canVacate(state, it, rules));
  return vacate === undefined ? [] : [{ vacate }];
}

function namedNodes(state: ClusterState): Set<string> {
  return new Set(allSites(state).map(({ placement }) => placement.node));
}

/** Nothing waits for a node. A bucket that has moved serves only once its old node has let go, so that must run. */
function isAtRest(state: ClusterState, reports: Reports): boolean {
  const isGrowing = state.tables.some((it) => it.groups.length === 0 || it.splits.length > 0 || lacksReserve(it));
  return !isGrowing && isSettled(state, reports);
}

/** Every bucket is whole and at work, and none is to move. */
export function isSettled(state: ClusterState, reports: Reports): boolean {
  if (state.vacating !== undefined || state.rebalancing !== undefined || hasGroupInNeed(state)) return false;
  return allSites(state).every(
    (site) =>
      site.placement.phase === Phase.COMPLETE &&
      !findNode(state, site.placement.node)?.draining &&
      (site.role !== Role.DATA || reportFor(reports, site)?.serving),
  );
}

function haveMemoryFor(leaving: NodeRecord, others: NodeRecord[], reports: Reports): boolean {
  const movedBytes = reports.get(leaving.id)?.memoryBytes ?? Number.POSITIVE_INFINITY;
  return others.every(({ id }) => {
    const { memoryBytes = 0, memoryBudgetBytes = 1 } = reports.get(id) ?? {};
    return memoryBudgetBytes === 0 || memoryBytes + movedBytes <= ROOMY_MEMORY_SHARE * memoryBudgetBytes;
  });
}

function canVacate(state: ClusterState, vacating: Vacating, rules: number): boolean {
  const placer = new Placer({ ...state, vacating }, rules);
  return sitesOn(state, vacating.node).every(
    (site) => placer.placeInstead(site, vacating.compact ? 'compact' : 'vacate') !== undefined,
  );
}
