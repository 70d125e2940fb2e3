// Choosing nodes. A bucket never shares a node with a rival, nor a machine or zone while another has room.
// A parity bucket takes every write of its group, so it goes where there is least parity. Sizes are not in the state:
// services/coordinator/machine/balance.ts evens those out afterwards.
import {
  allSites,
  blamedNodes,
  FAILURE_DOMAINS,
  findNode,
  formerSites,
  fullestDomain,
  isAlive,
  isHeld,
  type Members,
  membersOf,
  type NodeChooser,
  nodesOf,
  ordinalOf,
  type Purpose,
  parityOf,
  rivalsOf,
  type Site,
} from '../cluster';
import { required } from '../errors';
import { Ailment, type ClusterState, type Group, type NodeRecord, Phase, type Placement, Role } from '../messages';

/** Why a bucket leaves a node that could keep it: to free the node, or to get away from the rest of its group. */
export type Tidying = 'vacate' | 'compact' | 'separate';

interface Wishes {
  /** The rivals' nodes, whose machines and zones are to be avoided. */
  neighbours: NodeRecord[];
  /** What each parity bucket on a node counts against it. */
  parityCost: number;
  prefersSpare?: boolean;
}

/** Chooses nodes for buckets during one decision, and counts how many more nodes it would have needed. */
export class Placer implements NodeChooser {
  /** Sound buckets that are on their way to another node. */
  moves = 0;
  /** The nodes that may be given buckets. */
  readonly usable: NodeRecord[];
  private readonly loads = new Map<string, number>();
  private readonly parityLoads = new Map<string, number>();
  /** A former copy may be put back at any time, so it *claims* its node: it keeps its room there, and its rivals away. */
  private readonly claims: Set<Site>;
  private readonly spares: Set<NodeRecord>;
  private readonly domainCounts: number[];
  /** The nodes that do not exist yet, each with the groups that want a bucket on it. */
  private readonly lacking: Set<object>[] = [];
  private readonly settings: NonNullable<ClusterState['settings']>;

  constructor(
    private readonly state: ClusterState,
    private readonly rules: number,
  ) {
    this.settings = required(state.settings, 'the settings');
    for (const { placement, role } of allSites(state)) if (isHeld(state, placement)) this.reserve(placement.node, role);
    this.claims = new Set(formerSites(state).filter((it) => !isUnderItsSuccessor(state, it)));
    for (const { placement } of this.claims) this.reserve(placement.node, Role.DATA);
    for (const { followers, parity } of state.tables.flatMap(({ groups }) => groups)) {
      this.moves += followers.length + parity.length - new Set(parity.map(({ index }) => index)).size;
    }
    const barred = [state.vacating?.node, ...blamedNodes(state).map(({ node }) => node)];
    this.usable = state.nodes.filter((node) => node.up && !node.draining && !barred.includes(node.id));
    this.spares = new Set(this.usable.filter((node) => this.loadOf(node.id) === 0));
    this.domainCounts = FAILURE_DOMAINS.map((domain) => new Set(this.usable.map((node) => node[domain])).size);
  }

  get mayStartMove(): boolean {
    return this.settings.maxMoves === 0 || this.moves < this.settings.maxMoves;
  }

  /** The idle nodes, running or starting, beyond the spares and those that this decision could have used. */
  get surplus(): number {
    const beyondSpares = this.idleNodes + this.startingNodes - this.settings.spares;
    // A node started in place of one that is restarting could take its room on a full cluster, and keep it out.
    const returning = this.state.nodes.filter((node) => node.returning).length;
    return Math.max(beyondSpares, Math.min(0, beyondSpares + returning)) - this.lacking.length;
  }

  get hasIdleToSpare(): boolean {
    return this.idleNodes + this.comingNodes > this.settings.spares;
  }

  loadOf(id: string): number {
    return this.loads.get(id) ?? 0;
  }

  place(
    group: Group,
    { columns = [], rows = [] }: Members,
    phase: Phase,
    purpose: Purpose,
    rivals = membersOf(group),
  ): Placement[] | undefined {
    const neighbours = nodesOf(this.state, rivals);
    const claimed = this.claimedBy(rivals);
    const placements: Placement[] = [];
    for (const [position, index] of [...columns, ...rows].entries()) {
      const role = position < columns.length ? Role.DATA : Role.PARITY;
      // The data bucket of a new group leaves the nodes with least parity to the rows that follow.
      const parityCost = role === Role.PARITY ? 1 : -Math.sign(rows.length);
      const node = this.chooseFor(purpose, [...neighbours, ...claimed], { neighbours, parityCost });
      if (node === undefined) {
        this.wantNodeFor(group);
        continue;
      }
      // The room stays reserved even if the rest is not found, or the new nodes would be too few.
      this.reserve(node.id, role);
      neighbours.push(node);
      placements.push(placementOn(this.state, node, index, phase));
    }
    return placements.length === columns.length + rows.length ? placements : undefined;
  }

  placeReplacement(site: Site): Placement | undefined {
    const { group, placement } = site;
    const own = [...this.claims].find((it) => successorOf(it) === placement);
    if (own !== undefined) this.setClaim(own, false);
    const rivals = rivalsOf(this.state, site);
    const [replacement] = this.place(group, { columns: [placement.index] }, Phase.BUILDING, 'recovery', rivals) ?? [];
    if (own !== undefined && own.placement.node !== replacement?.node) this.setClaim(own, true);
    return replacement;
  }

  /** A successor for a bucket, from the room that there is. The group is never less spread out for it. */
  placeInstead(site: Site, why: Tidying): Placement | undefined {
    const { placement, role } = site;
    const rivals = rivalsOf(this.state, site);
    const members = nodesOf(this.state, rivals);
    const present = members.find(({ id }) => id === placement.node);
    if (present === undefined) return undefined;
    // Rebalancing counts each rival, also where several are on one node. By another count the two could undo each other.
    const counted = this.rules < 1 ? members : rivals.flatMap((it) => nodesOf(this.state, [it]));
    const neighbours = counted.filter((node) => node !== present);
    const sharedNow = sharing(present, neighbours);
    const mayTakeIdle = why === 'separate' ? this.hasIdleToSpare : why === 'vacate' && this.surplus > 0;
    const candidates = this.withRoom([...members, ...this.claimedBy(rivals)], mayTakeIdle).filter((node) => {
      const shared = sharing(node, neighbours);
      return why === 'separate' ? isCheaper(shared, sharedNow) : !isCheaper(sharedNow, shared);
    });
    const parityCost = Number(role === Role.PARITY);
    return this.successorOn(
      site,
      this.cheapest(candidates, { neighbours, parityCost, prefersSpare: why === 'vacate' }),
    );
  }

  /** A successor for a bucket on this very node, if it can still take one. */
  placeOn(site: Site, id: string): Placement | undefined {
    const rivals = rivalsOf(this.state, site);
    const candidates = this.withRoom([...nodesOf(this.state, rivals), ...this.claimedBy(rivals)], this.hasIdleToSpare);
    return this.successorOn(
      site,
      candidates.find((node) => node.id === id),
    );
  }

  /** No machine and no zone has more of the group than it must. */
  isSpreadEvenly(group: Group): boolean {
    const nodes = nodesOf(this.state, [...group.data, ...group.parity]);
    return FAILURE_DOMAINS.every(
      (domain, position) => fullestDomain(nodes, domain).count <= Math.ceil(nodes.length / this.domainCounts[position]),
    );
  }

  private get idleNodes(): number {
    return this.usable.filter((node) => this.loadOf(node.id) === 0).length;
  }

  private get startingNodes(): number {
    return this.state.wantedNodes - this.state.nodes.filter(({ id }) => ordinalOf(id) < this.state.wantedNodes).length;
  }

  /** The nodes that are starting, or may yet be started. */
  private get comingNodes(): number {
    const { maxNodes, scalingPaused } = this.settings;
    return scalingPaused ? 0 : this.startingNodes + Math.max(0, maxNodes - this.state.wantedNodes);
  }

  private reserve(id: string, role: Role, buckets = 1): void {
    this.loads.set(id, this.loadOf(id) + buckets);
    if (role === Role.PARITY && this.rules >= 1) this.parityLoads.set(id, (this.parityLoads.get(id) ?? 0) + buckets);
  }

  private successorOn({ role, placement }: Site, node: NodeRecord | undefined): Placement | undefined {
    if (node !== undefined) this.reserve(node.id, role);
    return node && placementOn(this.state, node, placement.index, Phase.BUILDING);
  }

  private setClaim(former: Site, isClaimed: boolean): void {
    if (isClaimed) this.claims.add(former);
    else this.claims.delete(former);
    this.reserve(former.placement.node, Role.DATA, isClaimed ? 1 : -1);
  }

  private claimedBy(rivals: Placement[]): NodeRecord[] {
    const claims = [...this.claims].filter((it) => rivals.includes(successorOf(it)));
    return claims.flatMap(({ placement }) => findNode(this.state, placement.node) ?? []);
  }

  private chooseFor(purpose: Purpose, excluded: NodeRecord[], wishes: Wishes): NodeRecord | undefined {
    if (purpose !== 'growth')
      return this.cheapest(this.withRoom(excluded, true), { ...wishes, prefersSpare: purpose !== 'new table' });
    // With no more nodes to come, the room that is left may be what a group needs to become whole again.
    if (this.comingNodes === 0 && hasGroupInNeed(this.state)) return undefined;
    return this.cheapest(this.withRoom(excluded, this.hasIdleToSpare), wishes);
  }

  private withRoom(excluded: NodeRecord[], mayTakeIdle: boolean): NodeRecord[] {
    return this.usable.filter((node) => {
      const load = this.loadOf(node.id);
      const hasRoom = load === 0 ? mayTakeIdle : load < this.settings.bucketsPerNode && !node.crowded;
      return hasRoom && !excluded.includes(node);
    });
  }

  private cheapest(
    candidates: NodeRecord[],
    { neighbours, parityCost, prefersSpare = false }: Wishes,
  ): NodeRecord | undefined {
    let best: { node: NodeRecord; costs: number[] } | undefined;
    for (const node of candidates) {
      const load = this.loadOf(node.id);
      const costs = [
        ...sharing(node, neighbours),
        Number(prefersSpare && !this.spares.has(node)),
        Number(load === 0),
        parityCost * (this.parityLoads.get(node.id) ?? 0),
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

function successorOf({ group, placement }: Site): Placement {
  return group.data[placement.index];
}

function isUnderItsSuccessor(state: ClusterState, former: Site): boolean {
  return successorOf(former).node === former.placement.node && isHeld(state, successorOf(former));
}

export function hasGroupInNeed(state: ClusterState): boolean {
  return allSites(state).some(
    ({ table, group, placement }) =>
      !isAlive(state, placement) || placement.phase === Phase.STAND_IN || group.parity.length < parityOf(table, group),
  );
}

/** How many of the neighbours are on the node's machine, and how many in its zone. */
export function sharing(node: NodeRecord, neighbours: NodeRecord[]): number[] {
  return FAILURE_DOMAINS.map(
    (domain) => neighbours.filter((other) => other[domain] !== '' && other[domain] === node[domain]).length,
  );
}

/** Compares two lists of costs, each with the weightiest first. */
export function isCheaper(costs: number[], others: number[]): boolean {
  const position = costs.findIndex((cost, index) => cost !== others[index]);
  return position !== -1 && costs[position] < others[position];
}

export function placementOn(
  { version }: ClusterState,
  { id, incarnation }: Pick<NodeRecord, 'id' | 'incarnation'>,
  index: number,
  phase: Phase,
): Placement {
  const fresh = { damaged: false, ailment: Ailment.UNSPECIFIED, predecessor: '' };
  return { index, node: id, incarnation, epoch: version, copyId: version, phase, ...fresh };
}
