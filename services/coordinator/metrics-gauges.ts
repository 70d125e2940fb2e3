// The gauges of the cluster and of each table. The series are made anew at each scrape, so a dropped table's go with
// it.

import type { Registry } from 'prom-client';
import {
  allSites,
  blamedNodes,
  dataSite,
  filesOf,
  isGrowthBlocked,
  isHeld,
  isRetired,
  isSound,
  isSuccessor,
  kindOf,
  loadOf,
  optionsOf,
  owningBuckets,
  parityOf,
  redundancyOf,
  reportFor,
  type Share,
  type Site,
  schemeOf,
  sitesOfTable,
  userTables,
} from '../../lib/cluster';
import { type ClusterState, type NodeRecord, Phase, type Placement, type TableState } from '../../lib/messages';
import { gauge, type Labels, type Sample } from '../../lib/metrics';
import type { Observations } from './machine';
import { lossesOf, RESIZES, resizesOf, type Stopwatch, type Work } from './metrics-work';

const MODES = ['single', 'jct', 'tmr', 'down'];

/** The cluster as one replica sees it. Its own probes count too, since nothing is decided without a second replica. */
export interface Snapshot extends Observations {
  state: ClusterState;
  mode: string;
  coordinators: { up: number; down: number };
  provisioningProblems: number;
}

/** Undefined where there is no such figure. A gauge with a label of its own gives a figure for each of its values. */
type Figures = number | undefined | Record<string, number>;
type Define<Subject> = (name: string, help: string, read: (subject: Subject) => Figures, label?: string) => void;
type TableSnapshot = Snapshot & { table: TableState };

/** `snapshot` gives nothing at the replicas that leave the reporting to another. */
export function registerGauges(registry: Registry, snapshot: () => Snapshot | undefined, stopwatch: Stopwatch): void {
  defineCluster((name, help, read, label) =>
    gauge(registry, name, help, label ? [label] : [], () => {
      const seen = snapshot();
      return seen === undefined ? [] : samplesOf({}, read(seen), label);
    }),
  );
  const defineForTables: Define<TableSnapshot> = (name, help, read, label) =>
    gauge(registry, `table_${name}`, help, label ? ['table', label] : ['table'], () => {
      const seen = snapshot();
      if (seen === undefined) return [];
      return userTables(seen.state).flatMap((table) =>
        samplesOf({ table: table.name }, read({ ...seen, table }), label),
      );
    });
  defineSizes(defineForTables);
  defineSafety(defineForTables);
  defineWork(defineForTables, stopwatch);
}

function samplesOf(labels: Labels, figures: Figures, label = ''): Sample[] {
  if (typeof figures === 'number') return [[labels, figures]];
  return Object.entries(figures ?? {}).map(([value, figure]) => [{ ...labels, [label]: value }, figure]);
}

function defineCluster(define: Define<Snapshot>): void {
  define('nodes', 'Bucket nodes, each in one state.', countNodes, 'state');
  const cutOff = ({ state }: Snapshot): number => blamedNodes(state).length;
  define('nodes_cut_off', 'Nodes that are blamed for a broken link, and are given no buckets.', cutOff);
  define('wanted_nodes', 'Nodes that the coordinators have asked for.', ({ state }) => state.wantedNodes);
  define('max_nodes', 'The limit on nodes; 0 if they are started by hand.', (it) => it.state.settings?.maxNodes ?? 0);
  define('wanted_spares', 'Empty nodes that the cluster should keep.', ({ state }) => state.settings?.spares ?? 0);
  define('provisioning_problems', 'Known reasons why wanted nodes do not run.', (it) => it.provisioningProblems);
  define('coordinators', 'Replicas, by whether they answer.', ({ coordinators }) => coordinators, 'state');
  const modes = ({ mode }: Snapshot): Figures => Object.fromEntries(MODES.map((it) => [it, Number(it === mode)]));
  define('coordinator_mode', '1 for the mode in which decisions are being made.', modes, 'mode');
}

function countNodes({ state, healthOf }: Snapshot): Record<string, number> {
  const holders = new Set(allSites(state).flatMap(({ placement }) => (isHeld(state, placement) ? placement.node : [])));
  const counts = { in_use: 0, spare: 0, draining: 0, down: 0 };
  const stateOf = ({ id, up, draining }: NodeRecord): keyof typeof counts => {
    if (!up || healthOf(id).kind === 'failed') return 'down';
    if (draining || state.vacating?.node === id) return 'draining';
    return holders.has(id) ? 'in_use' : 'spare';
  };
  for (const node of state.nodes) counts[stateOf(node)]++;
  return counts;
}

function defineSizes(define: Define<TableSnapshot>): void {
  const buckets = (it: TableSnapshot): Figures => ({ data: dataSites(it).length, parity: paritySites(it).length });
  const bytes = (it: TableSnapshot): Figures => ({
    data: sumReported(it, dataSites(it), 'bytes'),
    parity: sumReported(it, paritySites(it), 'bytes'),
  });
  define('records', 'Records in the data buckets that answer.', (it) =>
    sum(sharesOf(it).map((of) => of?.records ?? 0)),
  );
  define('buckets', 'Data and parity buckets that have been given a node.', buckets, 'kind');
  define('bytes', 'Slots of records, and pages of parity, in the buckets that answer.', bytes, 'kind');
  define('load_factor_ratio', "The mean of the data buckets' sizes over their capacity.", (it) => {
    const loads = loadsOf(it);
    return loads.length === 0 ? undefined : sum(loads) / loads.length;
  });
  define('max_load_ratio', "The fullest data bucket's size over its capacity.", (it) => {
    const loads = loadsOf(it);
    return loads.length === 0 ? undefined : Math.max(...loads);
  });
}

function defineSafety(define: Define<TableSnapshot>): void {
  define('parity', 'The losses that each group is meant to take, at least.', ({ table }) => {
    const least = table.groups.length === 0 ? 0 : Math.min(...table.groups.map((group) => parityOf(table, group)));
    return Math.max(optionsOf(table).parity, least);
  });
  define('tolerable_losses', 'How many more losses the weakest group can take; below 0 past that.', tolerableLosses);
  define('unavailable_buckets', 'Data buckets that do not answer reads.', (it) =>
    // A table that waits for its first nodes has its first bucket nowhere.
    it.table.groups.length === 0 ? 1 : sharesOf(it).filter((share) => !share?.serving).length,
  );
  const standIns = (it: TableSnapshot) => dataSites(it).filter(({ placement }) => placement.phase === Phase.STAND_IN);
  define(
    'degraded_buckets',
    'Lost data buckets with no node to go to, which take only reads.',
    (it) => standIns(it).length,
  );
  define('lost_records', 'Damaged records that parity cannot give back.', (it) =>
    sumReported(it, dataSites(it), 'lostRecords'),
  );
}

function defineWork(define: Define<TableSnapshot>, stopwatch: Stopwatch): void {
  const oldest = (work: Work[]): number => Math.max(0, ...work.map(({ key }) => stopwatch.ageSeconds(key)));
  const slowest = (work: Work[], { reports }: Snapshot): number =>
    Math.min(1, ...work.map((it) => it.progressIn(reports)));
  define('growth_blocked', '1 while the next split has no node, and none is coming.', ({ state, table }) =>
    Number(filesOf(state, table).some((file) => isGrowthBlocked(state, file))),
  );
  for (const resize of RESIZES) {
    const { name } = resize;
    const work = ({ state, table }: TableSnapshot) => filesOf(state, table).flatMap((file) => resizesOf(file, resize));
    define(`${name}_age_seconds`, `How long the oldest ${name} under way has taken; 0 with none.`, (it) =>
      oldest(work(it)),
    );
    define(`${name}_progress_ratio`, `How far the slowest ${name} has come; 1 with none.`, (it) =>
      slowest(work(it), it),
    );
  }
  const losses = ({ state, table }: TableSnapshot) => filesOf(state, table).flatMap((file) => lossesOf(state, file));
  define('pending_recoveries', 'Lost buckets that are being rebuilt, or wait for that.', (it) => losses(it).length);
  define('recovery_age_seconds', 'How long the oldest lost bucket has been lost; 0 with none.', (it) =>
    oldest(losses(it)),
  );
  define('recovery_progress_ratio', 'How far the slowest rebuild has come; 1 with none.', (it) =>
    slowest(losses(it), it),
  );
}

function tolerableLosses({ state, table, healthOf }: TableSnapshot): number | undefined {
  const isWhole = (it: Placement): boolean => isSound(state, it) && healthOf(it.node).kind !== 'failed';
  return table.groups.length === 0 ? undefined : redundancyOf(table).safetyOf(state, table, isWhole).tolerableLosses;
}

/** Those that own keys. */
function dataSites({ table }: TableSnapshot): Site[] {
  return owningBuckets(table)
    .map((bucket) => dataSite(table, bucket))
    .filter(({ group }) => !isRetired(group));
}

function paritySites({ state, table }: TableSnapshot): Site[] {
  const sites = filesOf(state, table).flatMap(sitesOfTable);
  return sites.filter((site) => kindOf(site) === 'parity' && !isSuccessor(site));
}

function sharesOf({ table, reports }: TableSnapshot): (Share | undefined)[] {
  return schemeOf(table).status.sharesOf(table, reports);
}

function loadsOf(seen: TableSnapshot): number[] {
  return sharesOf(seen).flatMap((share) => (share === undefined ? [] : loadOf(seen.table, share)));
}

function sumReported({ reports }: Snapshot, sites: Site[], field: 'bytes' | 'lostRecords'): number {
  return sum(sites.map((site) => reportFor(reports, site)?.[field] ?? 0));
}

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
