import type { Registry } from 'prom-client';
import {
  dataSite,
  filesOf,
  heirOf,
  isGrowthBlocked,
  isSound,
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
import { type BucketReport, Phase, type Placement, Role, type TableState } from '../../lib/messages';
import { gauge, type Sample } from '../../lib/metrics';
import type { ClusterView } from './metrics-cluster';
import type { Stopwatch } from './metrics-stopwatch';
import { lossesOf, RESIZES, resizeKey } from './metrics-work';

/** Gives undefined where the table has no such figure. */
type Reading = (table: TableState, view: ClusterView) => number | undefined;
type Define = (name: string, help: string, read: Reading | Record<'data' | 'parity', Reading>) => void;

/** The series are made anew at each scrape, so those of a dropped table go with it. */
export function registerTableGauges(
  registry: Registry,
  view: () => ClusterView | undefined,
  stopwatch: Stopwatch,
): void {
  const define: Define = (name, help, read) => {
    const hasKinds = typeof read !== 'function';
    const readings = hasKinds ? Object.entries(read) : [['', read] as const];
    gauge(registry, `table_${name}`, help, hasKinds ? ['table', 'kind'] : ['table'], () => {
      const seen = view();
      if (seen === undefined) return [];
      return userTables(seen.state).flatMap((table) =>
        readings.flatMap(([kind, reading]): Sample[] => {
          const value = reading(table, seen);
          return value === undefined ? [] : [[{ table: table.name, ...(hasKinds && { kind }) }, value]];
        }),
      );
    });
  };
  defineSizes(define);
  defineSafety(define);
  defineWork(define, stopwatch);
}

function defineSizes(define: Define): void {
  define('records', 'Records in the data buckets that answer.', (table, view) =>
    sum(sharesOf(table, view).map(({ records }) => records)),
  );
  define('buckets', 'Data and parity buckets that have been given a node.', {
    data: (table) => dataSites(table).length,
    parity: (table, view) => paritySites(table, view).length,
  });
  define('bytes', 'Slots of records, and pages of parity, in the buckets that answer.', {
    data: (table, view) => sum(dataReports(table, view).map(({ bytes }) => bytes)),
    parity: (table, view) => sum(paritySites(table, view).map((site) => reportFor(view.reports, site)?.bytes ?? 0)),
  });
  define('load_factor_ratio', "The mean of the data buckets' sizes over their capacity.", (table, view) => {
    const loads = sharesOf(table, view).map((share) => loadOf(table, share));
    return loads.length === 0 ? undefined : sum(loads) / loads.length;
  });
  define('max_load_ratio', "The fullest data bucket's size over its capacity.", (table, view) => {
    const loads = sharesOf(table, view).map((share) => loadOf(table, share));
    return loads.length === 0 ? undefined : Math.max(...loads);
  });
}

function defineSafety(define: Define): void {
  define('parity', 'The losses that each group is meant to take, at least.', (table) =>
    table.groups.length === 0
      ? optionsOf(table).parity
      : Math.max(optionsOf(table).parity, Math.min(...table.groups.map((group) => parityOf(table, group)))),
  );
  define('tolerable_losses', 'How many more losses the weakest group can take; below 0 past that.', tolerableLosses);
  define('unavailable_buckets', 'Data buckets that do not answer reads.', (table, view) =>
    // A table that waits for its first nodes has its first bucket nowhere.
    table.groups.length === 0
      ? 1
      : schemeOf(table)
          .status.sharesOf(table, view.reports)
          .filter((it) => !it?.serving).length,
  );
  define(
    'degraded_buckets',
    'Lost data buckets with no node to go to, which take only reads.',
    (table) => dataSites(table).filter(({ placement }) => placement.phase === Phase.STAND_IN).length,
  );
  define('lost_records', 'Damaged records that parity cannot give back.', (table, view) =>
    sum(dataReports(table, view).map(({ lostRecords }) => lostRecords)),
  );
}

function defineWork(define: Define, stopwatch: Stopwatch): void {
  define('growth_blocked', '1 while the next split has no node, and none is coming.', (table, { state }) =>
    Number(filesOf(state, table).some((file) => isGrowthBlocked(state, file))),
  );
  for (const resize of RESIZES) {
    const { name, underWay, progressOf } = resize;
    const resizesOf = (table: TableState, { state }: ClusterView) =>
      filesOf(state, table).flatMap((file) => underWay(file).map((split) => [file, split] as const));
    define(`${name}_age_seconds`, `How long the oldest ${name} under way has taken; 0 with none.`, (table, view) =>
      Math.max(
        0,
        ...resizesOf(table, view).map(([file, split]) => stopwatch.ageSeconds(resizeKey(resize, file, heirOf(split)))),
      ),
    );
    define(`${name}_progress_ratio`, `How far the slowest ${name} has come; 1 with none.`, (table, view) =>
      Math.min(1, ...resizesOf(table, view).map(([file, split]) => progressOf(file, split, view.reports))),
    );
  }
  define(
    'pending_recoveries',
    'Lost buckets that are being rebuilt, or wait for that.',
    (table, { state }) => lossesOf(state, table).length,
  );
  define('recovery_age_seconds', 'How long the oldest of those has been lost; 0 with none.', (table, { state }) =>
    Math.max(0, ...lossesOf(state, table).map(({ key }) => stopwatch.ageSeconds(key))),
  );
  define('recovery_progress_ratio', 'How far the slowest of those has come; 1 with none.', (table, view) =>
    Math.min(
      1,
      ...lossesOf(view.state, table).map(({ site }) => (site && reportFor(view.reports, site)?.progress) ?? 0),
    ),
  );
}

function tolerableLosses(table: TableState, { state, verdictOn }: ClusterView): number | undefined {
  const isWhole = (it: Placement): boolean => isSound(state, it) && verdictOn(it.node).kind !== 'failed';
  return table.groups.length === 0 ? undefined : redundancyOf(table).safetyOf(state, table, isWhole).tolerableLosses;
}

/** Those that own keys. */
function dataSites(table: TableState): Site[] {
  return owningBuckets(table).map((bucket) => dataSite(table, bucket));
}

/** Without the successor of one that is moving. */
function paritySites(table: TableState, { state }: ClusterView): Site[] {
  const isSuccessor = ({ role, group, placement }: Site): boolean =>
    role === Role.FOLLOWER || group.parity.some((it) => it.index === placement.index && it.epoch < placement.epoch);
  return filesOf(state, table)
    .flatMap(sitesOfTable)
    .filter((site) => kindOf(site) === 'parity' && !isSuccessor(site));
}

function sharesOf(table: TableState, { reports }: ClusterView): Share[] {
  return schemeOf(table)
    .status.sharesOf(table, reports)
    .filter((share) => share !== undefined);
}

function dataReports(table: TableState, { reports }: ClusterView): BucketReport[] {
  return dataSites(table).flatMap((site) => reportFor(reports, site) ?? []);
}

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
