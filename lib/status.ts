// The parts of a table's status that read the same under every scheme.

import {
  bucketNumberOf,
  type DescribedTable,
  describeLoss,
  describeSite,
  type FailureDomain,
  filesOf,
  isGrowthBlocked,
  isSound,
  kindOf,
  loadOf,
  nodesOf,
  type Reports,
  redundancyOf,
  rivalsOf,
  type Site,
  schemeOf,
} from './cluster';
import { type BucketReport, type ClusterState, Role, type TableState, TableStatus } from './messages';

/** A sentence on a split or merge. */
export interface Growth {
  problem: string;
  /** A split that cannot get a node is not running, and leaves the table healthy. */
  blocked: boolean;
}

export const running = (problem: string): Growth => ({ problem, blocked: false });

/** What a scheme has found out about a table. */
export interface Findings {
  status: Partial<TableStatus>;
  /** The size of each part that the keys are divided among. */
  sizes: { records: number; bytes: number }[];
  /** Of the buckets that give out versions. */
  writers: (BucketReport | undefined)[];
  problems: string[];
  growth: Growth[];
}

export function summarize(state: ClusterState, table: TableState, reports: Reports, found: Findings): DescribedTable {
  const { sizes, writers, problems, growth } = found;
  const status = TableStatus.create({
    ...found.status,
    name: table.name,
    options: table.options,
    records: sizes.reduce((sum, { records }) => sum + records, 0),
    lastVersion: writers.reduce((most, report) => Math.max(most, report?.lastVersion ?? 0), table.versionFloor),
    loadFactor: sizes.reduce((sum, size) => sum + loadOf(table, size), 0) / Math.max(1, sizes.length),
    ...redundancyOf(table).safetyOf(state, table, (it) => isSound(state, it) && reports.has(it.node)),
  });
  const healthy = problems.length === 0 && growth.every(({ blocked }) => blocked);
  return { status, healthy, problems: [...new Set([...problems, ...growth.map(({ problem }) => problem)])] };
}

/** How a bucket is named in the status and by `verify`. */
export function listingOf(site: Site): { kind: string; index: number; group: number } {
  const index = site.role === Role.DATA ? bucketNumberOf(site) : site.placement.index;
  return { kind: kindOf(site), index, group: schemeOf(site.table).geometry.groupNumberOf(site) };
}

export function acceptLossCommand({ name }: TableState): string {
  return `\`lhstar accept-loss --table ${name}\``;
}

/** Why a node cannot use its copy; empty if it can, or does not say. */
export function troubleOf(report: BucketReport | undefined): string {
  return report?.damage || report?.unreadable || '';
}

export function problemOf(site: Site, condition: string, report: BucketReport | undefined): string | undefined {
  const bucket = describeSite(site);
  if (report?.lostRecords) {
    return `${bucket} has ${report.lostRecords} records that parity cannot give back; \`lhstar accept-loss\` drops them`;
  }
  switch (condition) {
    case 'lost':
      return describeLoss(site);
    case 'missing':
      return `${bucket} is missing`;
    case 'unavailable':
      return `${bucket} is unavailable on ${site.placement.node}${troubleOf(report) && `: ${troubleOf(report)}`}`;
    case 'degraded':
      return `${bucket} has no spare node to go to, and takes only reads`;
    case 'rebuilding':
      return `${bucket} is being rebuilt on ${site.placement.node}`;
    case 'moving':
      return `${bucket} is to leave ${site.placement.node}`;
    default:
      return undefined;
  }
}

export function describeWaitForNode(state: ClusterState, table: TableState): Growth {
  if (!isGrowthBlocked(state, table)) return running(`table ${table.name} is waiting for a node to split onto`);
  const problem = `table ${table.name} has stopped growing, since no node but the spares has room: ${describeLimit(state)}`;
  return { problem, blocked: true };
}

function describeLimit({ settings }: ClusterState): string {
  if (!settings?.maxNodes) return 'add a node';
  return settings.scalingPaused ? 'scaling is paused' : `the cluster is at its maximum of ${settings.maxNodes} nodes`;
}

/** The spread warning of the schemes that survive one loss. */
export function rivalsWarning(state: ClusterState, table: TableState, domain: FailureDomain): string | undefined {
  for (const file of filesOf(state, table)) {
    for (const group of file.groups) {
      const [own] = nodesOf(state, group.data);
      const rivals = rivalsOf(state, { table: file, group }).filter((it) => !group.followers.includes(it));
      if (!own?.[domain] || !nodesOf(state, rivals).some((it) => it !== own && it[domain] === own[domain])) continue;
      return (
        `table ${table.name} cannot be spread over enough ${domain}s: ${domain} ${own[domain]} has buckets ` +
        'that stand in for each other, so losing it may lose records'
      );
    }
  }
  return undefined;
}
