// The coordinators' part under token control. They record the splits that the buckets have made, and they *recall* the
// token for what only a decision can do: to merge, and to replace a reserved bucket that parity cannot rebuild.
//
// A recalled bucket stops splitting, waits until the state has its level, and erases that from its log: it has *settled*.
// When every owner has, no split is unrecorded and none can come, so the token is *held*. Only then is a reserved bucket
// known to have no keys. The token goes out again under a new *issue*, which it may at any moment outside a merge.

import { birthLevelOf, bucketCount, parentOf, spanOf } from '../addressing';
import {
  bucketNumberOf,
  dataSite,
  dataSitesOfGroup,
  extendsTokenControl,
  isPastParity,
  isReserved,
  isSound,
  isTokenControlled,
  lastBucketOf,
  nodesOfFirstFormat,
  optionsOf,
  owningBuckets,
  ownsKeys,
  positionOfBucket,
  type Reports,
  reportFor,
  sitesOfTable,
} from '../cluster';
import { type BucketReport, type ClusterState, Custody, type Event, Role, type TableState } from '../messages';
import { mayRecordTokenSplit, mayRemove } from './splits';

/** The buckets that have their keys by a split that the state lacks, in ascending order. */
export function unrecordedBuckets(table: TableState, reports: Reports): number[] {
  if (!isTokenControlled(table) || table.tokenCustody === Custody.HELD) return [];
  const made = new Set<number>();
  const add = (bucket: number): void => {
    if (ownsKeys(table, bucket) || made.has(bucket) || positionOfBucket(table, bucket) === -1) return;
    made.add(bucket);
    add(newestBucketAt(parentOf(bucket), birthLevelOf(bucket) - 1));
  };
  let known = 0;
  for (const site of sitesOfTable(table)) {
    const report = site.role === Role.DATA ? reportFor(reports, site) : undefined;
    if (report?.tokenIssue !== table.tokenIssue) continue;
    known = Math.max(known, report.knownBuckets);
    if (report.level > 0) add(newestBucketAt(bucketNumberOf(site), report.level));
  }
  for (let bucket = bucketCount(table); bucket < known; bucket++) add(bucket);
  return [...made].sort((left, right) => left - right);
}

/** The one that came to be as a bucket reached this level: its last child, or else itself. */
function newestBucketAt(bucket: number, level: number): number {
  return level > birthLevelOf(bucket) ? bucket + spanOf(level - 1) : bucket;
}

/** A lost bucket may have lost its level too. It must not serve before the state has the true one. */
export function isFileStateKnown(table: TableState, reports: Reports): boolean {
  if (!isTokenControlled(table)) return true;
  const hasSaid = (report: BucketReport | undefined): boolean =>
    report?.tokenIssue === table.tokenIssue && (report.complete || report.serving);
  const haveAllSaid = sitesOfTable(table).every((site) => site.role !== Role.DATA || hasSaid(reportFor(reports, site)));
  return haveAllSaid && unrecordedBuckets(table, reports).length === 0;
}

/** `merging` is the child of the merge that the loads call for, if they call for one. */
export function tokenEvents(
  state: ClusterState,
  table: TableState,
  reports: Reports,
  merging: number | undefined,
): Event[] {
  const about = (child: number) => ({ tableId: table.id, attempt: table.splitsStarted, child });
  // Each has an event of its own, so that replicas agree although their reports are not equally fresh.
  const unrecorded = unrecordedBuckets(table, reports).filter((child) => mayRecordTokenSplit(table, child));
  if (unrecorded.length > 0) return unrecorded.map((child) => ({ tokenSplit: about(child) }));
  const custody = custodyDue(state, table, reports, merging !== undefined || hasLostReserve(state, table));
  if (custody !== undefined) return [{ custody: { tableId: table.id, custody } }];
  if (table.tokenCustody !== Custody.HELD || merging === undefined) return [];
  const last = lastBucketOf(table);
  if (last === merging) return [{ underflow: about(last) }];
  return hasSettled(table, reports, last) && mayRemove(state, table, last) ? [{ reserveDropped: about(last) }] : [];
}

function custodyDue(state: ClusterState, table: TableState, reports: Reports, isNeeded: boolean): Custody | undefined {
  if (table.tokenCustody === Custody.UNSPECIFIED) {
    if (table.tokenIssue === 0 && nodesIgnoringRecalls(state, table, reports).length > 0) return undefined;
    if (isNeeded) return Custody.RECALLED;
    return awaitsFirstIssue(table) ? Custody.UNSPECIFIED : undefined;
  }
  if (table.splits.length > 0) return undefined;
  if (!isNeeded) return Custody.UNSPECIFIED;
  // Until a bucket is whole, its former copy may be put back, with a split in its log that nobody has heard of.
  const isDone = (bucket: number): boolean =>
    isSound(state, dataSite(table, bucket).placement) && hasSettled(table, reports, bucket);
  return table.tokenCustody === Custody.RECALLED && owningBuckets(table).every(isDone) ? Custody.HELD : undefined;
}

export function awaitsFirstIssue(table: TableState): boolean {
  return table.tokenIssue === 0 && extendsTokenControl(optionsOf(table));
}

/** Those of the first release, and those that have not said. The new options also shut such nodes out from then on. */
export function nodesIgnoringRecalls(state: ClusterState, table: TableState, reports: Reports): string[] {
  if (extendsTokenControl(optionsOf(table))) return nodesOfFirstFormat(state, reports);
  return state.nodes.filter(({ id, up }) => up && !reports.get(id)?.stateFormat).map(({ id }) => id);
}

function hasSettled(table: TableState, reports: Reports, bucket: number): boolean {
  return reportFor(reports, dataSite(table, bucket))?.settledIssue === table.tokenIssue;
}

/** A group is past its parity, and only reserved buckets are not sound. Their parents can tell whether they are empty. */
function hasLostReserve(state: ClusterState, table: TableState): boolean {
  if (!table.groups.some((group) => !group.salvaging && isPastParity(state, { table, group }))) return false;
  return [...table.groups.keys()]
    .flatMap((group) => dataSitesOfGroup(table, group))
    .every((site) => isSound(state, site.placement) || isReserved(table, bucketNumberOf(site)));
}
