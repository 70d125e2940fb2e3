// What the events of splits and merges do to the state. A split goes from PLACING through COPYING, which may be PAUSED,
// to SWITCHED, and ends when the parent has deleted its copies. A merge is a split backwards, with the same phases.

import { birthLevelOf, bucketCount, parentOf } from '../addressing';
import {
  addOwner,
  applies,
  bucketNumberOf,
  dataSite,
  describeBucket,
  firstUnplaced,
  grownParityAt,
  grownParityFor,
  hasCopies,
  isAlive,
  isReserved,
  isSound,
  isTokenControlled,
  isTokenOut,
  lacksReserve,
  lastBucketOf,
  mayStartSplit,
  nextChildOf,
  optionsOf,
  ownsKeys,
  positionOfBucket,
  removeOwner,
  type Site,
  type Step,
  splitOf,
} from '../cluster';
import {
  type ClusterState,
  Custody,
  type CustodyEvent,
  type Event,
  Phase,
  Role,
  type Split,
  type SplitEvent,
  SplitPhase,
  type TableState,
} from '../messages';
import { addPosition, type PlacingStep, removeLastPosition } from '../planning';

export function applySplitEvent(step: Step, table: TableState, event: Event): void {
  if (event.overflow) startSplit(table, event.overflow);
  else if (event.underflow) startMerge(table, event.underflow);
  else if (event.splitMirrored) switchSplit(step, table, event.splitMirrored);
  else if (event.heirFilled) switchSplit(step, table, event.heirFilled);
  else if (event.splitBroken) underWay(table, event.splitBroken, SplitPhase.COPYING).phase = SplitPhase.PAUSED;
  else if (event.splitAbandoned) abandonSplit(table, event.splitAbandoned);
  else if (event.splitPurged) endSplit(step.state, table, event.splitPurged);
  else if (event.tokenSplit) recordTokenSplit(step, table, event.tokenSplit);
  else if (event.custody) changeCustody(step, table, event.custody);
  else if (event.reserveDropped) dropReserved(step.state, table, event.reserveDropped);
  else applies(false);
}

function startSplit(table: TableState, { attempt, child }: SplitEvent): void {
  const parent = parentOf(child, table.initialBuckets);
  applies(table.splitsStarted === attempt && mayStartSplit(table) && ownsKeys(table, parent));
  applies(splitOf(table, parent) === undefined && child === nextChildOf(table, parent));
  table.splits.push({ parent, child, phase: SplitPhase.PLACING, attempt: 0, merge: false, fork: undefined });
  table.splitsStarted++;
}

/** Only the bucket that was placed last may merge: neither it nor its parent has split since. */
function startMerge(table: TableState, { child }: SplitEvent): void {
  applies(table.splits.length === 0 && optionsOf(table).merge);
  applies(child >= (table.initialBuckets || 1) && child === lastBucketOf(table));
  applies(!isTokenControlled(table) || (table.tokenCustody === Custody.HELD && ownsKeys(table, child)));
  const parent = parentOf(child, table.initialBuckets);
  table.splits.push({ parent, child, phase: SplitPhase.PAUSED, attempt: 0, merge: true, fork: undefined });
}

function switchSplit(step: Step, table: TableState, event: SplitEvent): void {
  const split = underWay(table, event, SplitPhase.COPYING);
  split.phase = SplitPhase.SWITCHED;
  if (split.merge) countMerge(step, table, split);
  else countSplit(step, table, split.child);
}

/** The buckets have made this split among themselves. */
function recordTokenSplit(step: Step, table: TableState, { child }: SplitEvent): void {
  applies(mayRecordTokenSplit(table, child));
  countSplit(step, table, child);
}

export function mayRecordTokenSplit(table: TableState, child: number): boolean {
  if (!isTokenControlled(table) || table.tokenCustody === Custody.HELD) return false;
  const parent = parentOf(child);
  const isPresplit = optionsOf(table).presplit && ownsKeys(table, parent) && child === nextChildOf(table, parent);
  return (child === bucketCount(table) || isPresplit) && positionOfBucket(table, child) !== -1;
}

function changeCustody({ state, note }: Step, table: TableState, { custody }: CustodyEvent): void {
  applies(isTokenControlled(table) && !table.splits.some(({ merge }) => merge));
  applies(custody !== Custody.HELD || table.tokenCustody === Custody.RECALLED);
  Object.assign(table, { tokenCustody: custody, tokenIssue: state.version, splits: [] });
  if (custody === Custody.RECALLED) note('Token', `recalling the token of table ${table.name}`);
  if (custody === Custody.UNSPECIFIED) note('Token', `the buckets of table ${table.name} have its token`);
}

function dropReserved(state: ClusterState, table: TableState, { child }: SplitEvent): void {
  applies(table.tokenCustody === Custody.HELD && child === lastBucketOf(table) && isReserved(table, child));
  applies(mayRemove(state, table, child));
  removeLastPosition(table);
}

/** For a split that has no node yet, or a merge that has not switched. */
function abandonSplit(table: TableState, event: SplitEvent): void {
  const split = underWay(table, event, SplitPhase.PLACING, SplitPhase.COPYING);
  applies(split.merge || split.phase === SplitPhase.PLACING);
  if (split.merge) split.phase = SplitPhase.ABANDONED;
  else table.splits = table.splits.filter((it) => it !== split);
}

function endSplit(state: ClusterState, table: TableState, event: SplitEvent): void {
  const split = underWay(table, event, SplitPhase.SWITCHED, SplitPhase.ABANDONED);
  applies(mayEnd(state, table, split));
  if (split.merge && split.phase === SplitPhase.SWITCHED) removeLastPosition(table);
  table.splits = table.splits.filter((it) => it !== split);
}

export function mayEnd(state: ClusterState, table: TableState, { merge, phase, child }: Split): boolean {
  return !merge || phase !== SplitPhase.SWITCHED || mayRemove(state, table, child);
}

/** A parity bucket that is being built may still have a share of a column that has been emptied. */
export function mayRemove(state: ClusterState, table: TableState, bucket: number): boolean {
  const { group, placement } = dataSite(table, bucket);
  return isSound(state, placement) && !group.salvaging && group.parity.every((it) => it.phase === Phase.COMPLETE);
}

/** Places the children that lack a node. Each split then copies if it can and is not held back, or else pauses. */
export function advanceSplits(step: PlacingStep, isHeldBack = () => false): void {
  const { state, table } = step;
  if (isTokenOut(table)) {
    placeReserve(step);
    return;
  }
  for (const split of table.splits.filter(({ phase }) => phase === SplitPhase.PLACING)) {
    if (!addPosition(step, split.child, 'growth')) break;
    split.phase = SplitPhase.PAUSED;
  }
  for (const split of table.splits) {
    if (split.phase !== SplitPhase.PAUSED && split.phase !== SplitPhase.COPYING) continue;
    // A paused merge would keep the table from splitting, so one that has begun to copy is given up instead.
    const halted = split.merge && split.attempt !== 0 ? SplitPhase.ABANDONED : SplitPhase.PAUSED;
    if (isHeldBack() || !mayCopy(state, table, split)) split.phase = halted;
    else if (split.phase === SplitPhase.PAUSED)
      Object.assign(split, { phase: SplitPhase.COPYING, attempt: state.version });
  }
}

/** The next buckets in line, and then the children that presplits wait for. The rest of a split is up to its parent. */
function placeReserve(step: PlacingStep): void {
  const { table } = step;
  for (;;) {
    table.splits = table.splits.filter(({ child }) => positionOfBucket(table, child) === -1);
    const bucket = lacksReserve(table) ? firstUnplaced(table) : table.splits.at(0)?.child;
    if (bucket === undefined || !addPosition(step, bucket, 'growth')) return;
  }
}

function mayCopy(state: ClusterState, table: TableState, { parent, child }: Split): boolean {
  return [parent, child].every((bucket) => {
    const { group, placement } = dataSite(table, bucket);
    const moving = group.followers.some(({ index }) => index === placement.index);
    return isSound(state, placement) && !moving && !group.salvaging && group.parity.every((it) => isAlive(state, it));
  });
}

function underWay(table: TableState, { child, attempt }: SplitEvent, ...phases: SplitPhase[]): Split {
  const split = table.splits.find((it) => it.child === child && it.attempt === attempt);
  applies(split !== undefined && phases.includes(split.phase));
  return split;
}

/** A group's parity rises when a bucket of it splits, so the work is spread over the table's doubling (LH*RS §2.2). */
function countSplit({ state, note }: Step, table: TableState, child: number): void {
  const parent = parentOf(child, table.initialBuckets);
  const parity = grownParityFor(state, table, child);
  for (const { group } of [dataSite(table, parent), dataSite(table, child)]) {
    group.grownParity = Math.max(group.grownParity, parity);
  }
  addOwner(table, child);
  state.splits++;
  note('Split', `${describeBucket(table, parent)} has split into bucket ${child}`, dataSite(table, child));
}

/** Parity falls only when the table is back below the size at which it began to rise. */
function countMerge({ state, note }: Step, table: TableState, { parent, child }: Split): void {
  removeOwner(table, child);
  const parity = grownParityAt(optionsOf(table), birthLevelOf(bucketCount(table) + table.early.length) - 1);
  for (const group of table.groups) group.grownParity = Math.min(group.grownParity, parity);
  state.merges++;
  note('Merge', `${describeBucket(table, child)} has merged into bucket ${parent}`, dataSite(table, parent));
}

export function isBeingSplit(site: Site): boolean {
  const split = site.role === Role.DATA ? splitOf(site.table, bucketNumberOf(site)) : undefined;
  return split !== undefined && hasCopies(split);
}
