// The status of a hash table: its buckets group by group, and its splits and merges.

import {
  addOwner,
  bucketNumberOf,
  dataSite,
  describeBucket,
  type Findings,
  filesOf,
  findNode,
  firstUnplaced,
  type Growth,
  isBeyondRepair,
  isGone,
  isIntact,
  isPastParity,
  isReserved,
  isSound,
  isSuccessor,
  isTokenControlled,
  isTokenOut,
  kindOf,
  missingRows,
  nextChildOf,
  owningBuckets,
  ownsKeys,
  positionOfBucket,
  type Reports,
  reportFor,
  type SchemeStatus,
  type Site,
  schemeOf,
  sitesOfGroup,
  splitOf,
} from '../cluster';
import {
  type BucketReport,
  BucketStatus,
  type ClusterState,
  Phase,
  Role,
  type Split,
  SplitPhase,
  type TableState,
} from '../messages';
import { acceptLossCommand, bucketStatusOf, describeWaitForNode, isUsable, problemOf, running } from '../status';
import { mergeDue, splitEvents, splitsDue } from './split-events';
import { awaitsFirstIssue, nodesIgnoringRecalls, unrecordedBuckets } from './token-events';

interface Described {
  status: BucketStatus;
  report?: BucketReport | undefined;
  problem: string | undefined;
}

export const HASH_STATUS: Omit<SchemeStatus, 'spreadWarning'> = {
  examine,
  sharesOf: (table, reports) => owningBuckets(table).map((bucket) => reportFor(reports, dataSite(table, bucket))),
};

function examine(state: ClusterState, table: TableState, reports: Reports): Findings {
  const present = presentShapeOf(table, reports);
  const files = filesOf(state, table);
  const buckets = [present, ...files.slice(1)].flatMap((file) =>
    file.groups.flatMap((_, groupNumber) => describeMembers(state, file, groupNumber, reports)),
  );
  const data = buckets.filter(({ status }) => status.kind === 'data' && ownsKeys(present, status.index));
  const problems = buckets.flatMap(({ problem }) => problem ?? []);
  for (const [number, group] of table.groups.entries()) {
    if (group.salvaging || !isPastParity(state, { table, group })) continue;
    const name = schemeOf(table).geometry.describeGroup(table, number);
    problems.push(`${name} is past its parity: it waits for its nodes to return, or for ${acceptLossCommand(table)}`);
  }
  const { level, splitPointer } = present;
  const tokenHolder = data.find(({ report }) => report?.holdsToken)?.status.index;
  return {
    status: { level, splitPointer, tokenHolder, buckets: buckets.map(({ status }) => status) },
    sizes: data.map(({ status }) => status),
    writers: data.map(({ report }) => report),
    problems,
    growth: files.flatMap((file) => describeGrowth(state, file, reports)),
  };
}

/** Under token control the buckets may know more than the last decision does. */
function presentShapeOf(table: TableState, reports: Reports): TableState {
  const present = { ...table };
  for (const bucket of unrecordedBuckets(table, reports)) addOwner(present, bucket);
  return present;
}

function describeMembers(state: ClusterState, table: TableState, group: number, reports: Reports): Described[] {
  const placed = sitesOfGroup(table, group).filter((site) => !isSuccessor(site));
  const missing = missingRows(table, table.groups[group]).map((index) => ({
    status: BucketStatus.create({ kind: 'parity', index, group, state: 'missing' }),
    problem: `parity bucket ${index} of group ${group} of table ${table.name} is missing`,
  }));
  return [...placed.map((site) => describeMember(state, site, reports)), ...missing].sort(
    ({ status: left }, { status: right }) => left.kind.localeCompare(right.kind) || left.index - right.index,
  );
}

function describeMember(state: ClusterState, site: Site, reports: Reports): Described {
  const report = reportFor(reports, site);
  const condition = reports.get(site.placement.node)?.diskError ? 'unavailable' : conditionOf(state, site, report);
  return {
    status: bucketStatusOf(state, site, condition, report),
    report,
    problem: problemOf(site, condition, report),
  };
}

function conditionOf(state: ClusterState, site: Site, report: BucketReport | undefined): string {
  const { placement, group, role, table } = site;
  if (table.primaryId !== 0 && isGone(state, placement)) return 'missing';
  if (!isSound(state, placement) && !group.salvaging && isPastParity(state, site)) {
    return !isIntact(state, placement) && kindOf(site) === 'data' && isBeyondRepair(state, group)
      ? 'lost'
      : 'unavailable';
  }
  if (!isUsable(state, site, report)) return 'unavailable';
  if (placement.phase === Phase.STAND_IN) return 'degraded';
  if (placement.phase === Phase.BUILDING || group.salvaging) return 'rebuilding';
  const part = role === Role.DATA ? partInResizing(table, bucketNumberOf(site)) : undefined;
  if (part !== undefined && part !== 'reserved') return part;
  if (findNode(state, placement.node)?.draining) return 'moving';
  if (role === Role.DATA && !report.serving) return 'unavailable';
  return report.complete || report.lostRecords > 0 ? (part ?? 'ready') : 'rebuilding';
}

function partInResizing(table: TableState, bucket: number): string | undefined {
  if (isReserved(table, bucket)) return 'reserved';
  const split = splitOf(table, bucket);
  if (split === undefined || split.phase === SplitPhase.PLACING) return undefined;
  if (split.merge) return 'merging';
  return ownsKeys(table, bucket) ? 'splitting' : 'filling';
}

function describeGrowth(state: ClusterState, table: TableState, reports: Reports): Growth[] {
  const { name, splits, groups } = table;
  if (groups.length === 0) return [running(`table ${name} is waiting for nodes`)];
  if (isTokenControlled(table) && splits.length === 0) return describeTokenGrowth(state, table, reports);
  if (isTokenOut(table)) return [...describeTokenGrowth(state, table, reports), describeWaitForNode(state, table)];
  if (splits.length === 0) {
    if (splitsDue(table, reports).length > 0) return [running(`table ${name} is about to split`)];
    return mergeDue(state, table, reports) === undefined ? [] : [running(`table ${name} is about to merge buckets`)];
  }
  const placed = splits.filter(({ phase }) => phase !== SplitPhase.PLACING);
  const waiting = placed.length < splits.length ? [describeWaitForNode(state, table)] : [];
  return [...placed.map((split) => running(describeSplit(table, split))), ...waiting];
}

function describeSplit(table: TableState, { merge, parent, child }: Split): string {
  return merge
    ? `${describeBucket(table, child)} is merging into ${parent}`
    : `${describeBucket(table, parent)} is splitting into ${child}`;
}

function describeTokenGrowth(state: ClusterState, table: TableState, reports: Reports): Growth[] {
  const { name } = table;
  if (!isTokenOut(table)) return [running(`the coordinators have recalled the token of table ${name}`)];
  const present = presentShapeOf(table, reports);
  const owners = owningBuckets(present);
  const reserve = firstUnplaced(present) - owners.filter((it) => it < firstUnplaced(present)).length;
  if (owners.length > owningBuckets(table).length) {
    const left = `${reserve} more can be made without them`;
    return [running(`table ${name} has made splits that the coordinators have not recorded yet; ${left}`)];
  }
  if (splitEvents(state, table, reports).length > 0) return [running(`table ${name} is waiting for a decision`)];
  const splitting = owners.filter((bucket) => reportFor(reports, dataSite(table, bucket))?.splitting);
  const mayGoOn = reserve > 0 || splitting.some((bucket) => positionOfBucket(table, nextChildOf(table, bucket)) !== -1);
  if (splitting.length > 0)
    return [mayGoOn ? running(`table ${name} is splitting`) : describeWaitForNode(state, table)];
  if (!awaitsFirstIssue(table)) return [];
  const nodes = nodesIgnoringRecalls(state, table, reports).join(', ');
  const problem = `table ${name} only splits, one bucket at a time, until these nodes run this release: ${nodes}`;
  return [{ problem, blocked: true }];
}
