// Which splits and merges are due. The rules of lib/cluster/growth.ts are applied to what the buckets report now, so no
// queue of old reports can build up.

import { parentOf } from '../addressing';
import {
  bucketAtPosition,
  childrenDue,
  dataSite,
  donorOf,
  hasMemoryFor,
  heirOf,
  isEmptyEnoughToMerge,
  isSound,
  isTokenControlled,
  loadOf,
  MIN_LOAD_TO_SPLIT,
  mayStartSplit,
  nextInLine,
  optionsOf,
  owningBuckets,
  ownsKeys,
  parityOf,
  plannedBuckets,
  positionCount,
  positionOfBucket,
  type Reports,
  redundancyOf,
  reportFor,
  sitesOfTable,
  splitOf,
  wouldTokenUndoMerge,
} from '../cluster';
import {
  type BucketReport,
  type ClusterState,
  type Event,
  type Group,
  type Split,
  SplitPhase,
  type TableState,
} from '../messages';
import { mayEnd } from './splits';
import { tokenEvents } from './token-events';

/** Half of the ranks that one size class has. */
const MAX_MERGED_RECORDS = 2 ** 23;

/** The next steps of a table's splits and merges that the buckets' reports justify. */
export function splitEvents(state: ClusterState, table: TableState, reports: Reports): Event[] {
  const starting = (child: number) => ({ tableId: table.id, attempt: table.splitsStarted, child });
  const merging = mergeDue(state, table, reports);
  const underflow = merging === undefined ? [] : [{ underflow: starting(merging) }];
  return [
    ...table.splits.flatMap((split) => nextStepOf(state, table, split, reports) ?? []),
    ...(isTokenControlled(table) ? tokenEvents(state, table, reports, merging) : underflow),
    ...splitsDue(table, reports).map((child) => ({ overflow: starting(child) })),
  ];
}

function nextStepOf(state: ClusterState, table: TableState, split: Split, reports: Reports): Event | undefined {
  const { attempt, phase, child } = split;
  const event = { tableId: table.id, attempt, child };
  if (phase === SplitPhase.PLACING) return isTooEmptyToSplit(table, reports) ? { splitAbandoned: event } : undefined;
  const [donorSite, heirSite] = [dataSite(table, donorOf(split)), dataSite(table, heirOf(split))];
  const [donor, heir] = [reportFor(reports, donorSite), reportFor(reports, heirSite)];
  if (phase === SplitPhase.SWITCHED || phase === SplitPhase.ABANDONED) {
    const isPurged = (phase === SplitPhase.SWITCHED ? donor : heir)?.purgedAttempt === attempt;
    return isPurged && mayEnd(state, table, split) ? { splitPurged: event } : undefined;
  }
  if (phase !== SplitPhase.COPYING) return undefined;
  if (donor?.brokenAttempt === attempt) return { splitBroken: event };
  if (heir?.damage !== '') return undefined;
  // With no parity, the heir of a donor that has failed may have the last copy of the keys.
  const isUnprotected = redundancyOf(table).parityBucketsOf(state, table, donorSite.group).length === 0;
  if (isUnprotected && donor?.damage !== '' && heir.filledAttempt === attempt) return { heirFilled: event };
  // Writes go on during a merge, and may fill what was empty enough when it began.
  const isCrowded = [heirSite.placement, ...heirSite.group.parity].some(({ node }) => reports.get(node)?.crowded);
  if (split.merge && (isCrowded || loadOf(table, heir) > 1 || heir.records > 1.5 * MAX_MERGED_RECORDS))
    return { splitAbandoned: event };
  return donor?.mirroredAttempt === attempt ? { splitMirrored: event } : undefined;
}

interface Sized {
  bucket: number;
  report: BucketReport;
}

/** Without the child of a split under way, whose records its parent may still have. */
function sizesOf(table: TableState, reports: Reports): Sized[] {
  return owningBuckets(table).flatMap((bucket) => {
    const report = splitOf(table, bucket)?.child === bucket ? undefined : reportFor(reports, dataSite(table, bucket));
    return report === undefined ? [] : [{ bucket, report }];
  });
}

function totalLoadOf(table: TableState, sizes: Sized[]): number {
  return sizes.reduce((sum, { report }) => sum + loadOf(table, report), 0);
}

/** The new buckets, any one of which the coordinators may start on now. */
export function splitsDue(table: TableState, reports: Reports): number[] {
  if (!mayStartSplit(table)) return [];
  const sizes = sizesOf(table, reports);
  const overflows = sizes.flatMap(({ bucket, report }) => {
    const load = loadOf(table, report);
    const hasCollided = report.collidedAfter > table.splitsStarted;
    return load > 1 && !report.splitting ? [{ bucket, load, hasCollided }] : [];
  });
  const children = childrenDue(table, overflows, totalLoadOf(table, sizes));
  const due = children.length === 0 && isShortOfMemory(table, reports, sizes) ? nextInLine(table) : children;
  return due.filter((child) => positionOfBucket(table, child) === -1);
}

/** A node that is short of memory makes a bucket overflow early, if it takes more than a fair share there. */
function isShortOfMemory(table: TableState, reports: Reports, sizes: Sized[]): boolean {
  let capacity = Number.POSITIVE_INFINITY;
  if (![...reports.values()].some(({ crowded }) => crowded)) return false;
  for (const site of sitesOfTable(table)) {
    const node = reports.get(site.placement.node);
    const share = node?.crowded ? node.memoryBudgetBytes / (2 * node.buckets.length) : Number.POSITIVE_INFINITY;
    if ((reportFor(reports, site)?.bytes ?? 0) > share) capacity = Math.min(capacity, share);
  }
  const loads = sizes.map(({ report: { records, bytes } }) => Math.min(records, bytes / capacity));
  const totalLoad = loads.reduce((sum, load) => sum + load, 0);
  return loads.some((load) => load > 1) && totalLoad / plannedBuckets(table) >= MIN_LOAD_TO_SPLIT;
}

/** Whether a split that still waits for a node has lost its reason. */
function isTooEmptyToSplit(table: TableState, reports: Reports): boolean {
  if (plannedBuckets(table) <= table.expectedBuckets) return false;
  const sizes = sizesOf(table, reports);
  return isCalm(table, reports, sizes) && totalLoadOf(table, sizes) / sizes.length < MIN_LOAD_TO_SPLIT;
}

/** The bucket that is to merge into its parent now, if any. Merges undo the splits from the last one back. */
export function mergeDue(state: ClusterState, table: TableState, reports: Reports): number | undefined {
  if (!optionsOf(table).merge || table.splits.length > 0) return undefined;
  let position = positionCount(table) - 1;
  while (position > 0 && !ownsKeys(table, bucketAtPosition(table, position))) position--;
  if (position < (table.initialBuckets || 1)) return undefined;
  const sizes = sizesOf(table, reports);
  const child = bucketAtPosition(table, position);
  const parent = parentOf(child, table.initialBuckets);
  const pair = sizes.filter(({ bucket }) => bucket === child || bucket === parent);
  if (!isEmptyEnoughToMerge(table, totalLoadOf(table, sizes), totalLoadOf(table, pair))) return undefined;
  if (wouldTokenUndoMerge(table, child, totalLoadOf(table, pair))) return undefined;
  // A child's last report may be from before a split by token filled it.
  if (isTokenControlled(table) && sizes.some(({ bucket, report }) => bucket > 0 && report.level === 0))
    return undefined;
  const { placement, group } = dataSite(table, parent);
  const bytes = pair.find(({ bucket }) => bucket === child)?.report.bytes ?? 0;
  const fits = [placement, ...group.parity].every(({ node }) => hasMemoryFor(reports.get(node), bytes));
  const records = pair.reduce((sum, { report }) => sum + report.records, 0);
  // The groups after the child's have reserved buckets, which go first.
  const groups = [group, ...table.groups.slice(dataSite(table, child).groupNumber)];
  const areWhole = groups.every((it) => isWhole(state, table, it));
  return fits && records <= MAX_MERGED_RECORDS && areWhole && isCalm(table, reports, sizes) ? child : undefined;
}

/** Recoveries come first (LH*RS §4.9), or records would move to where parity does not cover them. */
function isWhole(state: ClusterState, table: TableState, group: Group): boolean {
  const { data, parity, followers } = group;
  return (
    parity.length === parityOf(table, group) && [...data, ...parity, ...followers].every((it) => isSound(state, it))
  );
}

/** Every bucket has said how large it is, and no node of the table is short of memory. */
function isCalm(table: TableState, reports: Reports, sizes: Sized[]): boolean {
  const areKnown = sizes.length === owningBuckets(table).length && sizes.every(({ report }) => report.complete);
  return (
    areKnown &&
    !sitesOfTable(table).some(({ group, placement }) => group.salvaging || reports.get(placement.node)?.crowded)
  );
}
