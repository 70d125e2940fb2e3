// LH*g. A bucket that may come back is given up only while every other lane is whole. A primary bucket that cannot
// come back is always replaced, since its replacement serves whatever can be decoded (§2.7).
import {
  isAlive,
  isGone,
  isSound,
  optionsOf,
  pairOf,
  redundancyOf,
  type Site,
  sitesOfTable,
} from '../../../../lib/cluster';
import { type ClusterState, Group, Phase, type Placement, Role, TableState } from '../../../../lib/messages';
import { awaitsFormerCopy, forget, recordSuccession } from '../former-copies';
import type { Planner, TableStep } from '../planner';
import { splitEvents } from '../split-events';
import { advanceSplits } from '../splits';
import { replaceBucket } from './replacing';

/** Table ids are decision numbers, and none gets this far. */
const PARITY_FILE_IDS = 2 ** 48;

export const RECORD_GROUPS: Planner = {
  filesFor: (table) => [
    { ...table, initialBuckets: optionsOf(table).groupSize },
    TableState.create({ ...table, id: PARITY_FILE_IDS + table.id, primaryId: table.id }),
  ],
  found,
  advance: ({ state, placer, table }) => advanceSplits(state, placer, table),
  splitEvents,
  healData,
  healParity,
  abandonSilent(state, table) {
    for (const placement of parityOf(state, table)) placement.damaged ||= !isAlive(state, placement);
  },
  // They all decode from the one parity file.
  salvagesAsOne: true,
  dropStaleParity(state, table) {
    for (const placement of parityOf(state, table)) placement.damaged = true;
  },
};

function parityOf(state: ClusterState, table: TableState): Placement[] {
  return pairOf(state, table).parity.groups.map(({ data }) => data[0]);
}

function bucketsOf(file: TableState): Site[] {
  return sitesOfTable(file).filter(({ role }) => role === Role.DATA);
}

/** One bucket for each lane. */
function found({ state, placer, table }: TableStep): void {
  const { primary, parity } = pairOf(state, table);
  const lanes = new Array(primary.initialBuckets + 1).fill(0);
  const placements = placer.place(Group.create(), lanes, Phase.COMPLETE, 'new table') ?? [];
  const groups = placements.map((placement) => Group.create({ data: [placement], born: [state.version] }));
  primary.groups = groups.slice(0, -1);
  parity.groups = groups.slice(-1);
}

function healData(step: TableStep): void {
  const { state, table } = step;
  for (const site of bucketsOf(table)) {
    const { group, placement } = site;
    group.followers = group.followers.filter((it) => isAlive(state, it) && !group.salvaging);
    if (isAlive(state, placement) && placement.phase !== Phase.STAND_IN) continue;
    const isRecoverable = !group.salvaging && redundancyOf(table).isRecoverable(state, table, group);
    const mayReturn = !isGone(state, placement) && !isAlive(state, placement);
    if (!isRecoverable && (mayReturn || awaitsFormerCopy(state, site))) continue;
    if (!replaceBucket(step, site, isRecoverable ? parityOf(state, table) : [])) continue;
    // A replacement puts its records in slots of its own, so it could not use the former copy's.
    if (group.data[0].phase === Phase.STAND_IN) recordSuccession(site);
    else forget(site);
  }
}

/** A bucket that is marked damaged gets no updates, so writes go on while it waits for a node. */
function healParity(step: TableStep): void {
  const { state, table } = step;
  const primaries = bucketsOf(table);
  const canFill = primaries.every(
    ({ group, placement }) => placement.phase === Phase.COMPLETE && !isGone(state, placement) && !group.salvaging,
  );
  const isWhole = canFill && primaries.every(({ placement }) => isSound(state, placement));
  for (const site of bucketsOf(pairOf(state, table).parity)) {
    const { group, placement } = site;
    const isBuilding = placement.phase === Phase.BUILDING;
    placement.damaged ||= isAlive(state, placement) ? isBuilding && !canFill : isBuilding || isWhole;
    group.followers = group.followers.filter((it) => isAlive(state, it) && !isGone(state, placement));
    if (isGone(state, placement) && canFill) replaceBucket(step, site, []);
  }
}
