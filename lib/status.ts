// The parts of a table's status that read the same under every scheme.

import {
  bucketNumberOf,
  describeLoss,
  describeSite,
  type FailureDomain,
  filesOf,
  type Growth,
  isAlive,
  isGone,
  isGrowthBlocked,
  kindOf,
  nodesOf,
  rivalsOf,
  type Site,
  schemeOf,
} from './cluster';
import { type BucketReport, BucketStatus, type ClusterState, Phase, Role, type TableState } from './messages';

export const running = (problem: string): Growth => ({ problem, blocked: false });

/** How a bucket is named in the status and by `verify`. */
export function listingOf(site: Site): { kind: string; index: number; group: number } {
  const index = site.role === Role.DATA ? bucketNumberOf(site) : site.placement.index;
  return { kind: kindOf(site), index, group: schemeOf(site.table).geometry.groupNumberOf(site) };
}

/** Whether the bucket's node, as far as it says, can use its copy. */
export function isUsable(state: ClusterState, site: Site, report: BucketReport | undefined): report is BucketReport {
  return isAlive(state, site.placement) && report !== undefined && troubleOf(report) === '';
}

export function bucketStatusOf(
  state: ClusterState,
  site: Site,
  condition: string,
  report?: BucketReport,
): BucketStatus {
  const { placement } = site;
  return BucketStatus.create({
    ...listingOf(site),
    node: placement.phase === Phase.STAND_IN || isGone(state, placement) ? '' : placement.node,
    state: condition,
    records: report?.records,
    bytes: report?.bytes,
    progress: condition === 'rebuilding' ? report?.progress : 0,
  });
}

export function acceptLossCommand({ name }: TableState): string {
  return `\`lhstar accept-loss --table ${name}\``;
}

/** Why a node cannot use its copy; empty if it can, or does not say. */
function troubleOf(report: BucketReport | undefined): string {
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
