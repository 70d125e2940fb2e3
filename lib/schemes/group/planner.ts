// A bucket that may come back is given up only while every other lane is whole. A primary bucket that cannot
// come back is always replaced, since its replacement serves whatever can be decoded (§2.7).
import {
  filesOf,
  isAlive,
  isGone,
  isIntact,
  isPastParity,
  isSound,
  optionsOf,
  type Planner,
  type Site,
  sitesOfTable,
  type TableStep,
} from '../../cluster';
import { advanceSplits, applySplitEvent, isBeingSplit, splitEvents } from '../../hash-tables';
import { Phase, Role, TableState } from '../../messages';
import { awaitsFormerCopy, forgetFormerCopy, placeApart, recordSuccession, replaceBucket } from '../../planning';
import { pairOf, parityBucketsOf } from './redundancy';

/** Table ids are decision numbers, and none gets this far. */
const PARITY_FILE_IDS = 2 ** 48;

export const GROUP_PLANNER: Planner = {
  filesFor: (table) => [
    { ...table, initialBuckets: optionsOf(table).groupSize },
    TableState.create({ ...table, id: PARITY_FILE_IDS + table.id, primaryId: table.id }),
  ],
  placeFirstBuckets(step) {
    const { primary, parity } = pairOf(step.state, step.table);
    const oneForEachLane = placeApart(step, primary.initialBuckets + 1);
    primary.groups = oneForEachLane.slice(0, -1);
    parity.groups = oneForEachLane.slice(-1);
  },
  splitEvents,
  applySplitEvent,
  // A recovery reads from every bucket of the other file, and must not have records move between them meanwhile.
  advanceSplits: (step) => advanceSplits(step, () => isRecovering(step)),
  isBeingSplit,
  healData,
  healParity,
  // All buckets decode from the one parity file.
  salvagesAsOne: true,
  dropStaleParity(state, table) {
    for (const placement of parityBucketsOf(state, table)) placement.damaged = true;
  },
};

function isRecovering({ state, table }: TableStep): boolean {
  const groups = filesOf(state, table).flatMap((file) => file.groups);
  return groups.some(({ data, salvaging }) => salvaging || !isSound(state, data[0]));
}

function bucketsOf(file: TableState): Site[] {
  return sitesOfTable(file).filter(({ role }) => role === Role.DATA);
}

function healData(step: TableStep): void {
  const { state, table } = step;
  for (const site of bucketsOf(table)) {
    const { group, placement } = site;
    group.followers = group.followers.filter((it) => isAlive(state, it) && !group.salvaging);
    if (isAlive(state, placement) && placement.phase !== Phase.STAND_IN) continue;
    const isRecoverable = !group.salvaging && !isPastParity(state, site);
    const mayReturn = !isGone(state, placement) && !isAlive(state, placement);
    if (!isRecoverable && (mayReturn || awaitsFormerCopy(state, site))) continue;
    if (!replaceBucket(step, site, isRecoverable ? parityBucketsOf(state, table) : [])) continue;
    // A replacement puts its records in slots of its own, so it could not use the former copy's.
    if (group.data[0].phase === Phase.STAND_IN) recordSuccession(site);
    else forgetFormerCopy(site);
  }
}

/** A bucket that is marked damaged gets no updates, so writes go on while it waits for a node. */
function healParity(step: TableStep): void {
  const { state, table } = step;
  const primaries = bucketsOf(table);
  const canFill = primaries.every(({ group, placement }) => isIntact(state, placement) && !group.salvaging);
  const isWhole = canFill && primaries.every(({ placement }) => isSound(state, placement));
  for (const site of bucketsOf(pairOf(state, table).parity)) {
    const { group, placement } = site;
    const isBuilding = placement.phase === Phase.BUILDING;
    placement.damaged ||= isAlive(state, placement) ? isBuilding && !canFill : isBuilding || isWhole;
    group.followers = group.followers.filter((it) => isAlive(state, it) && !isGone(state, placement));
    if (isGone(state, placement) && canFill) replaceBucket(step, site, []);
  }
}
