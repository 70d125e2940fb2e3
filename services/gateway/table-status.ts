import { fileStateOf } from '../../lib/addressing';
import {
  bucketNumberOf,
  describeGroup,
  describeLoss,
  describeSite,
  filesOf,
  findNode,
  isAlive,
  isBeyondRepair,
  isGone,
  isSound,
  isTokenControlled,
  kindOf,
  knownBuckets,
  loadOf,
  ownsKeys,
  parityOf,
  type Reports,
  redundancyOf,
  reportFor,
  type Site,
  sitesOfGroup,
  splitOf,
} from '../../lib/cluster';
import {
  type BucketReport,
  BucketStatus,
  type ClusterState,
  Phase,
  Role,
  SplitPhase,
  type TableState,
  type TableStatus,
} from '../../lib/messages';
import { describeGrowth } from './growth-status';

interface Described {
  status: BucketStatus;
  report?: BucketReport | undefined;
  problem: string | undefined;
}

export interface DescribedTable {
  status: TableStatus;
  healthy: boolean;
  problems: string[];
}

export function describeTable(state: ClusterState, table: TableState, reports: Reports): DescribedTable {
  // Under token control the buckets may know more than the last decision does.
  const present = { ...table, ...fileStateOf(knownBuckets(table, reports), table.initialBuckets) };
  const files = filesOf(state, table);
  const buckets = [present, ...files.slice(1)].flatMap((file) =>
    file.groups.flatMap((_, groupNumber) => describeBuckets(state, file, groupNumber, reports)),
  );
  const data = buckets.filter(({ status }) => status.kind === 'data' && ownsKeys(present, status.index));
  const problems = buckets.flatMap(({ problem }) => problem ?? []);
  for (const [number, group] of table.groups.entries()) {
    if (group.salvaging || redundancyOf(table).isRecoverable(state, table, group)) continue;
    problems.push(
      `${describeGroup(table, number)} is past its parity: it waits for its nodes to return, ` +
        `or for \`lhstar accept-loss --table ${table.name}\``,
    );
  }
  const growth = files.flatMap((file) => describeGrowth(state, file, reports));
  const healthy = problems.length === 0 && growth.every(({ blocked }) => blocked);
  const { name, options, level, splitPointer } = present;
  const status = {
    name,
    options,
    level,
    splitPointer,
    records: data.reduce((sum, { status }) => sum + status.records, 0),
    lastVersion: data.reduce((most, { report }) => Math.max(most, report?.lastVersion ?? 0), table.versionFloor),
    buckets: buckets.map(({ status }) => status),
    loadFactor: data.reduce((sum, { status }) => sum + loadOf(table, status), 0) / Math.max(1, data.length),
    ...redundancyOf(table).safetyOf(state, table, (it) => isSound(state, it) && reports.has(it.node)),
    tokenHolder: data.find(({ report }) => report?.holdsToken)?.status.index,
  };
  return { status, healthy, problems: [...new Set([...problems, ...growth.map(({ problem }) => problem)])] };
}

function describeBuckets(state: ClusterState, table: TableState, groupNumber: number, reports: Reports): Described[] {
  const { parity } = table.groups[groupNumber];
  // A bucket's successor shows as that bucket's state, not as a bucket of its own.
  const isSuccessor = ({ role, placement }: Site): boolean =>
    role === Role.FOLLOWER ||
    (role === Role.PARITY && parity.some((it) => it.index === placement.index && it.epoch < placement.epoch));
  const described = sitesOfGroup(table, groupNumber)
    .filter((site) => !isSuccessor(site))
    .map((site) => describeBucket(state, site, reports));
  for (let index = 0; index < parityOf(table, table.groups[groupNumber]); index++) {
    if (parity.some((placement) => placement.index === index)) continue;
    const status = BucketStatus.create({ kind: 'parity', index, group: groupNumber, state: 'missing' });
    described.push({
      status,
      problem: `parity bucket ${index} of group ${groupNumber} of table ${table.name} is missing`,
    });
  }
  return described.sort(
    ({ status: left }, { status: right }) => left.kind.localeCompare(right.kind) || left.index - right.index,
  );
}

function describeBucket(state: ClusterState, site: Site, reports: Reports): Described {
  const { placement, role, table } = site;
  const report = reportFor(reports, site);
  const condition = reports.get(placement.node)?.diskError ? 'unavailable' : conditionOf(state, site, report);
  const status = BucketStatus.create({
    kind: kindOf(site),
    index: role === Role.DATA ? bucketNumberOf(site) : placement.index,
    group: redundancyOf(table).groupNumberOf(site),
    node: placement.phase === Phase.STAND_IN || isGone(state, placement) ? '' : placement.node,
    state: condition,
    records: report?.records,
    bytes: report?.bytes,
    progress: condition === 'rebuilding' ? report?.progress : 0,
  });
  return { status, report, problem: problemOf(site, condition, report) };
}

function conditionOf(state: ClusterState, site: Site, report: BucketReport | undefined): string {
  const { placement, group, role, table } = site;
  if (table.primaryId !== 0 && isGone(state, placement)) return 'missing';
  if (!isSound(state, placement) && !group.salvaging && !redundancyOf(table).isRecoverable(state, table, group)) {
    const mayReturn = placement.phase === Phase.COMPLETE && !isGone(state, placement);
    return !mayReturn && kindOf(site) === 'data' && isBeyondRepair(state, group) ? 'lost' : 'unavailable';
  }
  if (!isAlive(state, placement) || report === undefined || troubleOf(report) !== '') return 'unavailable';
  if (placement.phase === Phase.STAND_IN) return 'degraded';
  if (placement.phase === Phase.BUILDING || group.salvaging) return 'rebuilding';
  const part = role === Role.DATA ? partInResizing(table, bucketNumberOf(site)) : undefined;
  if (part !== undefined && part !== 'reserved') return part;
  if (findNode(state, placement.node)?.draining) return 'moving';
  if (role === Role.DATA && !report.serving) return 'unavailable';
  return report.complete || report.lostRecords > 0 ? (part ?? 'ready') : 'rebuilding';
}

function partInResizing(table: TableState, bucket: number): string | undefined {
  if (isTokenControlled(table)) return ownsKeys(table, bucket) ? undefined : 'reserved';
  const split = splitOf(table, bucket);
  if (split === undefined || split.phase === SplitPhase.PLACING) return undefined;
  if (split.merge) return 'merging';
  return ownsKeys(table, bucket) ? 'splitting' : 'filling';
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
