// When a table splits and merges. These are pure rules on loads, in which 1 is a bucket's capacity.

import { birthLevelOf, bucketCount, fileStateOf, parentOf, spanOf } from '../addressing';
import { type NodeReport, SplitPhase, type TableState, type Token } from '../messages';
import { optionsOf, type ResolvedOptions } from './options';
import { isTokenControlled, isTokenOut, nextChildOf, ownsKeys, splitOf, trueLevelOf } from './table-shape';

/** Below this mean load, an overflow comes from a few colliding keys, which splits would chase for ever. */
export const MIN_LOAD_TO_SPLIT = 0.45;
/** The mean load that a merge may leave. It is below the one above, so no split undoes a merge, nor a merge a split. */
export const MAX_LOAD_AFTER_MERGE = 0.4;
const MAX_MERGED_BUCKET_LOAD = 0.9;
/** How far a merge stays below the load at which the holder of the token would undo it (LH* §3.4). */
const MERGE_MARGIN = 0.1;
/** Memory is budgeted for a bucket that waits its turn up to here. */
const MAX_WAITING_LOAD = 2;
/** How many levels a presplit may be ahead of the table. */
const MAX_PRESPLIT_DEPTH = 3;
/** Of a node's memory budget. A merge or move fills no more, so the node is not crowded by it and made to split. */
export const ROOMY_MEMORY_SHARE = 0.6;
const NEGLIGIBLE_MEMORY_SHARE = 0.01;
const BEHIND_MARGIN = 0.1;
/** A record's header, and what its slot is longer on average. */
const RECORD_OVERHEAD_BYTES = 24;
const PADDING = 1.04;
/** Such splits have little to copy, and each may have to wait for a node. */
const CONCURRENT_EXPECTED_SPLITS = 4;

/** Whether a merge may bring a node that much more. */
export function hasMemoryFor(node: NodeReport | undefined, bytes: number): boolean {
  if (node === undefined) return false;
  const { memoryBytes, memoryBudgetBytes: budget } = node;
  return (
    budget === 0 || bytes <= NEGLIGIBLE_MEMORY_SHARE * budget || memoryBytes + bytes <= ROOMY_MEMORY_SHARE * budget
  );
}

/** Above 1 when a bucket overflows. One record never does, however large: it cannot be split. */
export function loadOf(table: TableState, { records, bytes }: { records: number; bytes: number }): number {
  const { bucketRecords, bucketCapacityBytes } = optionsOf(table);
  return bucketRecords > 0 ? records / bucketRecords : Math.min(records, bytes / bucketCapacityBytes);
}

/** A5 (LH* §3.3.2): the table's load, if every share of the hash values were as full as this bucket's. */
function estimateLoad(bucketLoad: number, bucketLevel: number, buckets: number, initial = 1): number {
  return (bucketLoad * spanOf(bucketLevel, initial)) / buckets;
}

/** Judged by one bucket's size and level: whether the table is well past the load at which it splits. */
export function isBehindItsLoad(table: TableState, size: { records: number; bytes: number }, level: number): boolean {
  const estimate = estimateLoad(loadOf(table, size), level, plannedBuckets(table), table.initialBuckets);
  return estimate > (optionsOf(table).loadThreshold || 1) + BEHIND_MARGIN;
}

/** How many buckets take that many records, with that many bytes of keys and values, without a split. */
export function bucketsFor(table: TableState, records: number, bytes: number): number {
  const { bucketRecords, bucketCapacityBytes, loadThreshold } = optionsOf(table);
  const storedBytes = PADDING * (bytes + RECORD_OVERHEAD_BYTES * records);
  const totalLoad = bucketRecords > 0 ? records / bucketRecords : storedBytes / bucketCapacityBytes;
  // At a power of two all buckets are equally full, and none splits before it overflows.
  let even = table.initialBuckets || 1;
  while (even < PADDING * totalLoad) even *= 2;
  return Math.min(Math.ceil(totalLoad / (loadThreshold || 0.5)), even);
}

/** The table has been told to expect more than it has buckets for, so it splits although it is not full. */
function isBelowExpected(table: TableState): boolean {
  return plannedBuckets(table) < table.expectedBuckets;
}

export interface Overflow {
  bucket: number;
  load: number;
  /** It has grown since the last split began. */
  hasCollided: boolean;
}

/**
 * The new buckets, any one of which the coordinators may start on now. As in the paper, a collision asks for one split.
 * Collisions during a split count as one, so a table that has fallen behind also goes on until it has caught up.
 */
export function childrenDue(table: TableState, overflows: Overflow[], totalLoad: number): number[] {
  const { loadThreshold = 0, presplit } = optionsOf(table);
  const buckets = plannedBuckets(table);
  if (!mayStartSplit(table)) return [];
  if (isBelowExpected(table)) return nextInLine(table);
  if (totalLoad / buckets < MIN_LOAD_TO_SPLIT) return [];
  const waiting = overflows.filter(({ bucket }) => splitOf(table, bucket) === undefined);
  if (presplit) return presplitChildren(table, waiting, totalLoad);
  const isBehind = totalLoad / buckets > (loadThreshold || 1);
  const asksForSplit = ({ bucket, load, hasCollided }: Overflow): boolean =>
    isBehind ||
    load > MAX_WAITING_LOAD ||
    (hasCollided && estimateLoad(load, trueLevelOf(table, bucket), buckets, table.initialBuckets) > loadThreshold);
  return waiting.some(asksForSplit) ? nextInLine(table) : [];
}

/** The split pointer keeps the pace that it would have without presplits, since keys behind it cost an extra hop. */
function presplitChildren(table: TableState, waiting: Overflow[], totalLoad: number): number[] {
  const children = waiting.map(({ bucket }) => nextChildOf(table, bucket));
  const allowed = children.filter((child) => mayPresplitInto(table, child));
  const isBehind = table.early.length > 0 && totalLoad / nextChild(table) > (optionsOf(table).loadThreshold || 1);
  return [...new Set([...allowed, ...(isBehind || allowed.length < children.length ? nextInLine(table) : [])])];
}

export function mayPresplitInto(table: TableState, child: number): boolean {
  return hasPresplits(table) && birthLevelOf(child, table.initialBuckets) <= table.level + MAX_PRESPLIT_DEPTH;
}

function hasPresplits(table: TableState): boolean {
  return optionsOf(table).presplit && (!isTokenControlled(table) || (isTokenOut(table) && table.tokenIssue > 0));
}

/** Under token control, the coordinators' part in a presplit is to place a child that the reserve lacks. */
export function mayStartSplit(table: TableState): boolean {
  const { splits, groups } = table;
  if (groups.length === 0 || splits.some(({ merge }) => merge)) return false;
  if (isTokenControlled(table) && !hasPresplits(table)) return false;
  return (
    splits.length < Math.max(isBelowExpected(table) ? CONCURRENT_EXPECTED_SPLITS : 1, optionsOf(table).concurrentSplits)
  );
}

/** The child at the regular split pointer, which runs ahead of the committed one; none while its parent is busy. */
export function nextInLine(table: TableState): number[] {
  const child = nextChild(table);
  const parent = parentOf(child, table.initialBuckets);
  return ownsKeys(table, parent) && splitOf(table, parent) === undefined ? [child] : [];
}

function nextChild(table: TableState): number {
  let child = bucketCount(table);
  while (ownsKeys(table, child) || splitOf(table, child) !== undefined) child++;
  return child;
}

/** With those whose splits are under way. */
export function plannedBuckets(table: TableState): number {
  const coming = table.splits.filter(({ merge, phase }) => !merge && phase !== SplitPhase.SWITCHED);
  return bucketCount(table) + table.early.length + coming.length;
}

/** LH* §3.4. */
export function isEmptyEnoughToMerge(table: TableState, totalLoad: number, mergedLoad: number): boolean {
  const buckets = plannedBuckets(table) - 1;
  return (
    buckets >= table.expectedBuckets &&
    totalLoad / buckets <= MAX_LOAD_AFTER_MERGE &&
    mergedLoad <= MAX_MERGED_BUCKET_LOAD
  );
}

/** The parent gets the token after the merge, and knows only its own load. It must not want to split again. */
export function wouldTokenUndoMerge(table: TableState, child: number, mergedLoad: number): boolean {
  const { loadThreshold = 0 } = optionsOf(table);
  if (!isTokenControlled(table) || child >= bucketCount(table) || loadThreshold === 0) return false;
  const estimate = estimateLoad(mergedLoad, fileStateOf(child).level, child);
  return mergedLoad > MAX_LOAD_AFTER_MERGE && estimate > loadThreshold - MERGE_MARGIN;
}

/**
 * LH* §5.1: the token that its holder passes on if it is to split now, and otherwise undefined. The holder asks
 * when the token arrives, which goes on with a cascade, and after each insert, which starts one.
 */
export function tokenAfterSplit(
  { loadThreshold = 0, tokenStrategy, maxCascade }: ResolvedOptions,
  token: Token,
  load: number,
  occasion: 'arrival' | 'insert',
): Token | undefined {
  const before = occasion === 'arrival' ? token.cascade : 0;
  if (maxCascade > 0 && before >= maxCascade) return undefined;
  const meanLoad = (token.meanLoad * before + load) / (before + 1);
  const judged = tokenStrategy.startsWith('s2') ? meanLoad : load;
  const needsOverflow = loadThreshold === 0 || (occasion === 'insert' && !tokenStrategy.endsWith('prime'));
  const estimate = estimateLoad(judged, fileStateOf(token.buckets).level, token.buckets);
  if ((needsOverflow && load <= 1) || estimate <= loadThreshold) return undefined;
  return tokenAfter({ ...token, cascade: before + 1, meanLoad });
}

/** The token for the next split. */
export function tokenAfter(token: Token): Token {
  const buckets = token.buckets + 1;
  // In the pointer's next round, each bucket has half as many of the hash values.
  return { ...token, buckets, meanLoad: token.meanLoad / (fileStateOf(buckets).splitPointer === 0 ? 2 : 1) };
}
