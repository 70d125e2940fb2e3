import {
  bucketNumberOf,
  describeLoss,
  describeSite,
  findNode,
  isAlive,
  isBeyondRepair,
  isGone,
  isGrowthBlocked,
  isRecoverable,
  isSound,
  isSplitDue,
  optionsOf,
  type Reports,
  reportFor,
  type Site,
  sitesOfGroup,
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

interface Described {
  status: BucketStatus;
  report?: BucketReport | undefined;
  problem: string | undefined;
}

export function describeTable(
  state: ClusterState,
  table: TableState,
  reports: Reports,
): { status: TableStatus; healthy: boolean; problems: string[] } {
  const buckets = table.groups.flatMap((_, groupNumber) => describeGroup(state, table, groupNumber, reports));
  const data = buckets.filter(({ status }) => status.kind === 'data' && status.state !== 'filling');
  const problems = buckets.flatMap(({ problem }) => problem ?? []);
  const stuck = table.groups.flatMap((group, number) =>
    isRecoverable(state, group) || group.salvaging ? [] : [number],
  );
  if (stuck.length > 0) {
    problems.push(
      `group ${stuck.join(', ')} of table ${table.name} is past its parity: it waits for its nodes to return, ` +
        `or for \`lhstar accept-loss --table ${table.name}\``,
    );
  }
  const growth = describeGrowth(state, table, reports);
  const healthy = problems.length === 0 && (growth === undefined || growth.blocked);
  const { name, options, level, splitPointer } = table;
  const status = {
    name,
    options,
    level,
    splitPointer,
    records: data.reduce((sum, { status }) => sum + status.records, 0),
    lastVersion: data.reduce((most, { report }) => Math.max(most, report?.lastVersion ?? 0), table.versionFloor),
    buckets: buckets.map(({ status }) => status),
  };
  return { status, healthy, problems: growth === undefined ? problems : [...problems, growth.problem] };
}

/** A split that cannot get a node is not running, and leaves the table healthy. */
function describeGrowth(
  state: ClusterState,
  table: TableState,
  reports: Reports,
): { problem: string; blocked: boolean } | undefined {
  const { name, split, groups } = table;
  if (groups.length === 0) return { problem: `table ${name} is waiting for nodes`, blocked: false };
  if (split === undefined) {
    return isSplitDue(table, reports) ? { problem: `table ${name} is about to split`, blocked: false } : undefined;
  }
  if (split.phase !== SplitPhase.PLACING) {
    return { problem: `bucket ${split.parent} of table ${name} is splitting into ${split.child}`, blocked: false };
  }
  if (!isGrowthBlocked(state, table))
    return { problem: `table ${name} is waiting for a node to split onto`, blocked: false };
  return {
    problem: `table ${name} has stopped growing, since no node but the spares has room: ${describeLimit(state)}`,
    blocked: true,
  };
}

function describeLimit({ settings }: ClusterState): string {
  if (!settings?.maxNodes) return 'add a node';
  return settings.scalingPaused ? 'scaling is paused' : `the cluster is at its maximum of ${settings.maxNodes} nodes`;
}

function describeGroup(state: ClusterState, table: TableState, groupNumber: number, reports: Reports): Described[] {
  const { parity } = table.groups[groupNumber];
  // A bucket's successor shows as that bucket's state, not as a bucket of its own.
  const isSuccessor = ({ role, placement }: Site): boolean =>
    role === Role.FOLLOWER ||
    (role === Role.PARITY && parity.some((it) => it.index === placement.index && it.epoch < placement.epoch));
  const described = sitesOfGroup(table, groupNumber)
    .filter((site) => !isSuccessor(site))
    .map((site) => describeBucket(state, site, reports));
  for (let index = 0; index < optionsOf(table).parity; index++) {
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
  const { placement, role, groupNumber } = site;
  const report = reportFor(reports, site);
  const condition = reports.get(placement.node)?.diskError ? 'unavailable' : conditionOf(state, site, report);
  const status = BucketStatus.create({
    kind: role === Role.DATA ? 'data' : 'parity',
    index: role === Role.DATA ? bucketNumberOf(site) : placement.index,
    group: groupNumber,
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
  if (!isSound(state, placement) && !group.salvaging && !isRecoverable(state, group)) {
    const mayReturn = placement.phase === Phase.COMPLETE && !isGone(state, placement);
    return !mayReturn && role === Role.DATA && isBeyondRepair(state, group) ? 'lost' : 'unavailable';
  }
  if (!isAlive(state, placement) || report === undefined || report.damage !== '') return 'unavailable';
  if (placement.phase === Phase.STAND_IN) return 'degraded';
  if (placement.phase === Phase.BUILDING || group.salvaging) return 'rebuilding';
  const split = role === Role.DATA && table.split?.phase !== SplitPhase.PLACING ? table.split : undefined;
  if (split?.child === bucketNumberOf(site) && split.phase !== SplitPhase.SWITCHED) return 'filling';
  if (split?.parent === bucketNumberOf(site) || split?.child === bucketNumberOf(site)) return 'splitting';
  if (findNode(state, placement.node)?.draining) return 'moving';
  if (role === Role.DATA && !report.serving) return 'unavailable';
  return report.complete || report.lostRecords > 0 ? 'ready' : 'rebuilding';
}

function problemOf(site: Site, condition: string, report: BucketReport | undefined): string | undefined {
  const bucket = describeSite(site);
  if (report?.lostRecords) {
    return `${bucket} has ${report.lostRecords} records that parity cannot give back; \`lhstar accept-loss\` drops them`;
  }
  switch (condition) {
    case 'lost':
      return describeLoss(site);
    case 'unavailable':
      return `${bucket} is unavailable on ${site.placement.node}${report?.damage ? `: ${report.damage}` : ''}`;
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
