import { fileStateOf } from '../../lib/addressing';
import {
  bucketNumberOf,
  describeLoss,
  describeSite,
  findNode,
  groupReliability,
  isAlive,
  isBeyondRepair,
  isGone,
  isRecoverable,
  isSound,
  isTokenControlled,
  knownBuckets,
  loadOf,
  optionsOf,
  ownsKeys,
  parityOf,
  type Reports,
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
  type Placement,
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

export function describeTable(
  state: ClusterState,
  table: TableState,
  reports: Reports,
): { status: TableStatus; healthy: boolean; problems: string[] } {
  // Under token control the buckets may know more than the last decision does.
  const present = { ...table, ...fileStateOf(knownBuckets(table, reports)) };
  const buckets = table.groups.flatMap((_, groupNumber) => describeGroup(state, present, groupNumber, reports));
  const data = buckets.filter(({ status }) => status.kind === 'data' && ownsKeys(present, status.index));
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
    ...safetyOf(state, table, reports),
    tokenHolder: data.find(({ report }) => report?.holdsToken)?.status.index,
  };
  return { status, healthy, problems: [...problems, ...growth.map(({ problem }) => problem)] };
}

function safetyOf(
  state: ClusterState,
  table: TableState,
  reports: Reports,
): Pick<TableStatus, 'tolerableLosses' | 'reliability'> {
  const isWhole = (placement: Placement): boolean => isSound(state, placement) && reports.has(placement.node);
  const groups = table.groups.map((group) => {
    const sound = [...group.data, ...group.parity].filter(isWhole).length;
    const margin = sound - group.data.length;
    return { margin, reliability: groupReliability(sound, margin, optionsOf(table).failureProbability) };
  });
  return {
    tolerableLosses: groups.reduce((least, { margin }) => Math.min(least, margin), groups[0]?.margin ?? 0),
    reliability: groups.reduce((product, { reliability }) => product * reliability, Number(groups.length > 0)),
  };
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
