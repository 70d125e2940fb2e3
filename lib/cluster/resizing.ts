// The rules of growth.ts, applied to what the buckets report now, so that no queue of old reports can build up.
import { bucketCount, parentOf } from '../addressing';
import type { BucketReport, ClusterState, Group, NodeReport, TableState } from '../messages';
import { parityOf } from './availability';
import {
  childrenDue,
  isEmptyEnoughToMerge,
  loadOf,
  MIN_LOAD_TO_SPLIT,
  mayStartSplit,
  nextInLine,
  plannedBuckets,
} from './growth';
import { dataSite, isSound, sitesOfTable } from './layout';
import { optionsOf } from './options';
import { type Reports, reportFor } from './reports';
import { bucketInSlot, isTokenControlled, owningBuckets, slotCount, splitOf } from './table-shape';

/** Of a node's memory budget. It is below the share at which a node stops being crowded, so the two cannot take turns. */
export const ROOMY_MEMORY_SHARE = 0.6;
/** Half of the ranks that one size class has. */
export const MAX_MERGED_RECORDS = 2 ** 23;
const NEGLIGIBLE_MEMORY_SHARE = 0.01;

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
    return load > 1 ? [{ bucket, load, hasCollided: report.collidedAfter > table.splitsStarted }] : [];
  });
  const children = childrenDue(table, overflows, totalLoadOf(table, sizes));
  return children.length === 0 && isShortOfMemory(table, reports, sizes) ? nextInLine(table) : children;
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
export function isTooEmptyToSplit(table: TableState, reports: Reports): boolean {
  const sizes = sizesOf(table, reports);
  return isCalm(table, reports, sizes) && totalLoadOf(table, sizes) / sizes.length < MIN_LOAD_TO_SPLIT;
}

/** The bucket that is to merge into its parent now, if any. Merges undo the splits from the last one back. */
export function mergeDue(state: ClusterState, table: TableState, reports: Reports): number | undefined {
  if (!optionsOf(table).merge || table.splits.length > 0 || slotCount(table) <= (table.initialBuckets || 1))
    return undefined;
  const sizes = sizesOf(table, reports);
  const child = bucketInSlot(table, slotCount(table) - 1);
  const parent = parentOf(child, table.initialBuckets);
  const pair = sizes.filter(({ bucket }) => bucket === child || bucket === parent);
  if (!isEmptyEnoughToMerge(table, totalLoadOf(table, sizes), totalLoadOf(table, pair))) return undefined;
  const { placement, group } = dataSite(table, parent);
  const bytes = pair.find(({ bucket }) => bucket === child)?.report.bytes ?? 0;
  const fits = [placement, ...group.parity].every(({ node }) => hasMemoryFor(reports.get(node), bytes));
  const records = pair.reduce((sum, { report }) => sum + report.records, 0);
  const areWhole = [group, dataSite(table, child).group].every((it) => isWhole(state, table, it));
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

function hasMemoryFor(node: NodeReport | undefined, bytes: number): boolean {
  if (node === undefined) return false;
  const { memoryBytes, memoryBudgetBytes: budget } = node;
  return (
    budget === 0 || bytes <= NEGLIGIBLE_MEMORY_SHARE * budget || memoryBytes + bytes <= ROOMY_MEMORY_SHARE * budget
  );
}

/** Under token control, the buckets may be ahead of the last decision. */
export function knownBuckets(table: TableState, reports: Reports): number {
  if (!isTokenControlled(table)) return bucketCount(table);
  return sitesOfTable(table).reduce(
    (most, site) => Math.max(most, reportFor(reports, site)?.knownBuckets ?? 0),
    bucketCount(table),
  );
}
