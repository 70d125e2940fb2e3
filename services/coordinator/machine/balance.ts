// How safe and how even a cluster is, and what some moves would change of that.
//
// A cluster's *cost* is a list of numbers, the weightiest first:
//   1. the pairs of rivals that share a machine, and then those that share a zone;
//   2. the parity buckets that nodes have beyond their share, rounded up;
//   3. the sum, over the nodes, of the fourth powers of their bytes and of their writes, each relative to the mean.
//
// Rebalancing comes to rest because it only ever lowers the cost: one of the whole numbers, or the last by a fixed step.
// Scaling down may raise 2 and 3, but never 1, and it ends with a node fewer. Rebalancing keeps an idle node only to
// lower 1, or if the cluster cannot give that node back.
//
// Writes are not measured, since buckets would then chase each shift of the load. Every record counts as written
// equally often, and a parity bucket takes the writes of all that it protects.

import {
  allSites,
  dataSitesOfGroup,
  FAILURE_DOMAINS,
  findTable,
  type Reports,
  ROOMY_MEMORY_SHARE,
  reportFor,
  rivalsOf,
  type Site,
  sitesOfTable,
} from '../../../lib/cluster';
import { required } from '../../../lib/errors';
import {
  type ClusterState,
  type Group,
  Imbalance,
  type NodeRecord,
  type Placement,
  Role,
  type TableState,
} from '../../../lib/messages';
import { isCheaper, Placer, sharing } from '../../../lib/planning';
import { isMovable } from './moves';
import { LATEST_RULES } from './rules';

/** About what one node adds to the cost by going from 1.07 to 1.09 times the mean. */
export const LEAST_GAIN = 0.1;
/** Each bucket weighs a page of such records more than it has, or a few keys would unbalance an empty cluster. */
const SMALL_RECORD_BYTES = 64;
const NO_SHARING = FAILURE_DOMAINS.map(() => 0);

export interface Load {
  bytes: number;
  writes: number;
  parity: number;
}

export interface Holding {
  node: NodeRecord;
  sites: Site[];
  load: Load;
}

/** A move of the bucket that is at `site` now, from wherever the moves before have left it. */
export interface Hop {
  site: Site;
  to: Holding;
}

/** For a cluster that is settled. */
export class Balance {
  readonly holdings = new Map<string, Holding>();
  /** Grouped by machine and zone. */
  readonly byLocation = new Map<string, Holding[]>();
  /** Those in use, and then the idle ones. */
  readonly withRoom: Holding[];
  private readonly weights = new Map<Placement, Load>();
  private readonly rivals = new Map<Group, Placement[]>();
  private readonly placer: Placer;
  private readonly mean: Load;
  /** The idle nodes beyond the spares that scaling down cannot give back. */
  private readonly freeNodes: number;

  constructor(
    private readonly state: ClusterState,
    private readonly reports: Reports,
  ) {
    this.placer = new Placer(state, LATEST_RULES);
    for (const node of state.nodes) {
      const [holding, location] = [{ node, sites: [], load: sumOf([]) }, JSON.stringify([node.machine, node.zone])];
      this.holdings.set(node.id, holding);
      this.byLocation.set(location, [...(this.byLocation.get(location) ?? []), holding]);
    }
    for (const table of state.tables) this.weigh(table);
    for (const site of allSites(state)) this.holderOf(site).sites.push(site);
    for (const it of this.holdings.values()) it.load = sumOf(it.sites.map((site) => this.weightOf(site)));
    const { minNodes, maxNodes, bucketsPerNode } = required(state.settings, 'the settings');
    this.freeNodes = maxNodes === 0 || state.wantedNodes <= minNodes ? Math.max(0, this.placer.surplus) : 0;
    const inUse = [...this.holdings.values()].filter(({ sites }) => sites.length > 0);
    const idle = [...this.holdings.values()].filter(({ sites }) => sites.length === 0);
    this.withRoom = [...inUse.filter(({ sites }) => sites.length < bucketsPerNode), ...idle];
    this.mean = plus(sumOf([]), sumOf(inUse.map(({ load }) => load)), 1 / (inUse.length + this.freeNodes));
  }

  holderOf({ placement }: Pick<Site, 'placement'>): Holding {
    return required(this.holdings.get(placement.node), "a bucket's node");
  }

  /** In bytes or in writes, whichever is more, over the mean. */
  fullnessOf({ load }: Holding): number {
    return Math.max(load.bytes / this.mean.bytes, load.writes / this.mean.writes);
  }

  excessParityOf({ parity }: Load): number {
    // The tolerance is for a whole number that division has left a little too large.
    return Math.max(0, parity - Math.ceil(this.mean.parity - 1e-9));
  }

  /** The nodes of a bucket's rivals, once for each rival. */
  neighboursOf(site: Site, moved = new Map<Placement, Holding>()): NodeRecord[] {
    const rivals = this.rivals.get(site.group) ?? rivalsOf(this.state, site);
    this.rivals.set(site.group, rivals);
    return rivals
      .filter((it) => it !== site.placement)
      .map((placement) => (moved.get(placement) ?? this.holderOf({ placement })).node);
  }

  /** The change in parts 2 and 3 of the cost. It is quick, and says nothing of whether the moves can be made. */
  changeInEvenness(hops: Hop[]): [number, number] {
    const loads = new Map<Holding, Load>();
    const places = new Map<Site, Holding>(hops.map(({ site, to }) => [site, to]));
    for (const [site, to] of places) {
      const from = this.holderOf(site);
      loads.set(from, plus(loads.get(from) ?? from.load, this.weightOf(site), -1));
      loads.set(to, plus(loads.get(to) ?? to.load, this.weightOf(site), 1));
    }
    let [parity, strain] = [0, 0];
    for (const [{ load: before }, after] of loads) {
      parity += this.excessParityOf(after) - this.excessParityOf(before);
      strain += this.strainOf(after) - this.strainOf(before);
    }
    return [parity, strain];
  }

  /** Whether the moves leave every bucket away from its rivals' nodes, in whichever way they are made. */
  isAllowedInTheEnd(hops: Hop[]): boolean {
    const moved = new Map(hops.map(({ site, to }) => [site.placement, to]));
    return hops.every(({ site, to }) => !this.neighboursOf(site, moved).includes(to.node));
  }

  /** What the moves would lessen, and their change in the cost. Undefined if they are not allowed or not worth it. */
  judge(hops: Hop[], leastGain = LEAST_GAIN): { reason: Imbalance; change: number[] } | undefined {
    const shared = this.changeInSharing(hops);
    if (shared === undefined) return undefined;
    const [parity, strain] = this.changeInEvenness(hops);
    const change = [...shared, parity, strain / hops.length];
    if (isCheaper(shared, NO_SHARING)) return { reason: Imbalance.SHARING, change };
    const keepsIdle = hops.some((hop) => isLastOf(hop, hops) && hop.to.sites.length === 0);
    if (parity > 0 || (keepsIdle && this.freeNodes === 0)) return undefined;
    if (parity < 0) return { reason: Imbalance.PARITY, change };
    return strain <= -leastGain ? { reason: Imbalance.LOAD, change } : undefined;
  }

  /** Undefined if a move cannot be made, or if the cluster would at any point be less safe than it is. */
  private changeInSharing(hops: Hop[]): number[] | undefined {
    const moved = new Map<Placement, Holding>();
    let change = NO_SHARING;
    for (const hop of hops) {
      const { site, to } = hop;
      const from = moved.get(site.placement) ?? this.holderOf(site);
      const neighbours = this.neighboursOf(site, moved);
      const left = [...moved.keys()].filter(({ node }) => node === to.node.id).length;
      if (from === to || neighbours.includes(to.node) || !this.mayTake(to, left, site)) return undefined;
      const [before, after] = [sharing(from.node, neighbours), sharing(to.node, neighbours)];
      change = change.map((count, domain) => count + after[domain] - before[domain]);
      if (isCheaper(NO_SHARING, change)) return undefined;
      // A node more is not worth a table that is only a little less exposed.
      const isCleared = after.some((count, domain) => count === 0 && before[domain] > 0);
      if (isLastOf(hop, hops) && to.sites.length === 0 && this.freeNodes === 0 && !isCleared) return undefined;
      moved.set(site.placement, to);
    }
    return change;
  }

  /** `left` is how many buckets the node has given up in the moves before. */
  private mayTake({ node, sites }: Holding, left: number, site: Site): boolean {
    const { placer, state } = this;
    const { memoryBytes = 0, memoryBudgetBytes = 1 } = this.reports.get(node.id) ?? {};
    const fits =
      memoryBudgetBytes === 0 || memoryBytes + this.weightOf(site).bytes <= ROOMY_MEMORY_SHARE * memoryBudgetBytes;
    const hasRoom =
      sites.length === 0 ? placer.hasIdleToSpare : sites.length - left < (state.settings?.bucketsPerNode ?? 0);
    return hasRoom && fits && !node.crowded && placer.usable.includes(node) && isMovable(state, site);
  }

  private strainOf({ bytes, writes }: Load): number {
    return (bytes / this.mean.bytes) ** 4 + (writes / this.mean.writes) ** 4;
  }

  private weightOf({ placement }: Site): Load {
    return required(this.weights.get(placement), "a bucket's weight");
  }

  private weigh(table: TableState): void {
    const recordsIn = (sites: Site[]): number =>
      sites
        .filter(({ role }) => role === Role.DATA)
        .reduce(
          (sum, it) => sum + (reportFor(this.reports, it)?.records ?? 0) + table.pageBytes / SMALL_RECORD_BYTES,
          0,
        );
    const sites = sitesOfTable(table);
    const primary = findTable(this.state, table.primaryId);
    const writesPerRecord = primary === undefined ? 1 : recordsIn(sitesOfTable(primary)) / recordsIn(sites);
    for (const site of sites) {
      const isParity = site.role === Role.PARITY;
      this.weights.set(site.placement, {
        bytes: (reportFor(this.reports, site)?.bytes ?? 0) + table.pageBytes,
        writes: writesPerRecord * recordsIn(isParity ? dataSitesOfGroup(table, site.groupNumber) : [site]),
        parity: Number(isParity),
      });
    }
  }
}

function isLastOf(hop: Hop, hops: Hop[]): boolean {
  return hops.findLast(({ site }) => site === hop.site) === hop;
}

function plus(load: Load, { bytes, writes, parity }: Load, times: number): Load {
  return {
    bytes: load.bytes + times * bytes,
    writes: load.writes + times * writes,
    parity: load.parity + times * parity,
  };
}

function sumOf(loads: Load[]): Load {
  return loads.reduce((sum, load) => plus(sum, load, 1), { bytes: 0, writes: 0, parity: 0 });
}
