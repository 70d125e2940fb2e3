import { allSites, findNode, isAlive, isGone, nodeName, optionsOf, ordinalOf } from '../../../lib/cluster';
import { required } from '../../../lib/errors';
import { type ClusterState, type Group, type NodeRecord, Phase, type Placement } from '../../../lib/messages';

/** A recovery takes a hot spare if there is one. Growth fills the nodes in use, and leaves the spares alone if it must. */
export type Purpose = 'recovery' | 'move' | 'growth';

/** Chooses nodes for buckets during one decision, and counts how many more nodes it would have needed. */
export class Placer {
  private readonly loads = new Map<string, number>();
  private readonly usable: NodeRecord[];
  private readonly spares: Set<NodeRecord>;
  /** The nodes that do not exist yet, each with the groups that want a bucket on it. */
  private readonly lacking: Set<object>[] = [];
  private readonly settings: NonNullable<ClusterState['settings']>;

  constructor(private readonly state: ClusterState) {
    this.settings = required(state.settings, 'the settings');
    for (const { placement } of allSites(state)) {
      if (this.takesRoom(placement)) this.loads.set(placement.node, this.loadOf(placement.node) + 1);
    }
    this.usable = state.nodes.filter((node) => node.up && !node.draining);
    this.spares = new Set(this.usable.filter((node) => this.loadOf(node.id) === 0));
  }

  /** Placements for more members of a group: one for each index, or none at all. */
  place(group: Group, indexes: number[], phase: Phase, purpose: Purpose): Placement[] | undefined {
    const members = [...group.data, ...group.parity, ...group.followers].filter((it) => this.takesRoom(it));
    const neighbours = members.flatMap((member) => findNode(this.state, member.node) ?? []);
    const placements: Placement[] = [];
    for (const index of indexes) {
      const node = this.choose(neighbours, purpose);
      if (node === undefined) {
        this.wantNodeFor(group);
        continue;
      }
      // The room stays reserved even if the rest is not found, or the new nodes would be too few.
      this.loads.set(node.id, this.loadOf(node.id) + 1);
      neighbours.push(node);
      placements.push(placementOn(this.state, node, index, phase));
    }
    return placements.length === indexes.length ? placements : undefined;
  }

  /** Asks for the nodes that are lacking and for the spares, or gives back the highest ones if they are idle. */
  resize(): void {
    const { state, settings } = this;
    if (settings.maxNodes === 0) return;
    let surplus = this.idleNodes + this.startingNodes - settings.spares - this.lacking.length;
    if (surplus < 0)
      state.wantedNodes = Math.max(state.wantedNodes, Math.min(settings.maxNodes, state.wantedNodes - surplus));
    const named = new Set(allSites(state).map(({ placement }) => placement.node));
    while (surplus > 0 && state.wantedNodes > 1) {
      const id = nodeName(state.wantedNodes - 1);
      if (named.has(id) || this.loadOf(id) > 0) return;
      const node = findNode(state, id);
      if (node === undefined || this.usable.includes(node)) surplus--;
      state.nodes = state.nodes.filter((it) => it !== node);
      state.wantedNodes--;
    }
  }

  private get idleNodes(): number {
    return this.usable.filter((node) => this.loadOf(node.id) === 0).length;
  }

  private get startingNodes(): number {
    return this.state.wantedNodes - this.state.nodes.filter(({ id }) => ordinalOf(id) < this.state.wantedNodes).length;
  }

  private takesRoom(placement: Placement): boolean {
    return placement.phase !== Phase.STAND_IN && !isGone(this.state, placement);
  }

  private loadOf(id: string): number {
    return this.loads.get(id) ?? 0;
  }

  private choose(neighbours: NodeRecord[], purpose: Purpose): NodeRecord | undefined {
    const { settings, state } = this;
    const refillable = this.startingNodes + Math.max(0, settings.maxNodes - state.wantedNodes);
    // With no more nodes to come, the room that is left may be what a group needs to become whole again.
    if (purpose === 'growth' && refillable === 0 && hasGroupInNeed(state)) return undefined;
    const mayTakeIdle = purpose !== 'growth' || this.idleNodes + refillable > settings.spares;
    let best: { node: NodeRecord; costs: number[] } | undefined;
    for (const node of this.usable) {
      const load = this.loadOf(node.id);
      const hasRoom = load === 0 ? mayTakeIdle : load < settings.bucketsPerNode && !node.crowded;
      if (!hasRoom || neighbours.includes(node)) continue;
      const costs = [
        neighbours.filter(({ machine }) => machine !== '' && machine === node.machine).length,
        neighbours.filter(({ zone }) => zone !== '' && zone === node.zone).length,
        purpose === 'growth' ? 0 : Number(!this.spares.has(node)),
        Number(load === 0),
        load,
        // The highest nodes are the ones that can be stopped.
        ordinalOf(node.id),
      ];
      if (best === undefined || isCheaper(costs, best.costs)) best = { node, costs };
    }
    return best?.node;
  }

  private wantNodeFor(group: Group): void {
    const shared = this.lacking.find((groups) => !groups.has(group) && groups.size < this.settings.bucketsPerNode);
    if (shared === undefined) this.lacking.push(new Set([group]));
    else shared.add(group);
  }
}

function hasGroupInNeed(state: ClusterState): boolean {
  return allSites(state).some(
    ({ table, group, placement }) =>
      !isAlive(state, placement) || placement.phase === Phase.STAND_IN || group.parity.length < optionsOf(table).parity,
  );
}

function isCheaper(costs: number[], others: number[]): boolean {
  const position = costs.findIndex((cost, index) => cost !== others[index]);
  return position !== -1 && costs[position] < others[position];
}

export function placementOn(
  { version }: ClusterState,
  { id, incarnation }: Pick<NodeRecord, 'id' | 'incarnation'>,
  index: number,
  phase: Phase,
): Placement {
  return { index, node: id, incarnation, epoch: version, copyId: version, phase, damaged: false, predecessor: '' };
}
