// A primary bucket's *lane* is its number modulo the group size. Splits and merges keep a record in its lane,
// and a record group has one member in each lane at most (Proposition 1). The parity file is one more lane. Any two
// buckets of different lanes may come to share a record group, so a node holds buckets of one lane only.

import { bucketAtPosition, filesOf, isSound, membersOf, optionsOf, type Redundancy } from '../../cluster';
import { assert } from '../../errors';
import type { ClusterState, Group, Placement, TableState } from '../../messages';

/** Either file may be given. */
export function pairOf(state: ClusterState, table: TableState): { primary: TableState; parity: TableState } {
  const [primary, parity] = filesOf(state, table);
  assert(parity !== undefined, 'a primary file has its parity file');
  return { primary, parity };
}

export function laneOf(table: TableState, bucket: number): number {
  const { groupSize } = optionsOf(table);
  return table.primaryId === 0 ? bucket % groupSize : groupSize;
}

function lanesOf(state: ClusterState, table: TableState): Group[][] {
  const lanes = Array.from({ length: optionsOf(table).groupSize + 1 }, (): Group[] => []);
  for (const file of filesOf(state, table)) {
    for (const [position, group] of file.groups.entries())
      lanes[laneOf(file, bucketAtPosition(file, position))].push(group);
  }
  return lanes;
}

function otherLanesOf(state: ClusterState, table: TableState, bucket: number): Placement[] {
  return lanesOf(state, table).flatMap((groups, lane) =>
    lane === laneOf(table, bucket) ? [] : groups.flatMap(membersOf),
  );
}

export function parityBucketsOf(state: ClusterState, table: TableState): Placement[] {
  return pairOf(state, table).parity.groups.map(({ data }) => data[0]);
}

export const GROUP_REDUNDANCY: Redundancy = {
  rivalsOf(state, table, group) {
    const others = lanesOf(state, table).filter((groups) => !groups.includes(group));
    return [group, ...others.flat()].flatMap(membersOf);
  },

  rivalsOfNew: otherLanesOf,

  parityBucketsOf,

  isAtLimit: (state, table) =>
    GROUP_REDUNDANCY.safetyOf(state, table, (it) => isSound(state, it)).tolerableLosses === 0,

  isRecoverable(state, table, group) {
    const isWhole = ({ data }: Group): boolean => isSound(state, data[0]);
    return isWhole(group) || lanesOf(state, table).every((groups) => groups.includes(group) || groups.every(isWhole));
  },

  // A bucket that is gone is always replaced, and then gives back each record that can be decoded.
  isLost: () => false,

  safetyOf(state, table, isWhole) {
    const lanes = lanesOf(state, table).map((groups) => groups.map(({ data }) => data[0]));
    const whole = lanes.filter((placements) => placements.every(isWhole));
    const tolerableLosses = table.groups.length === 0 ? 0 : 1 - (lanes.length - whole.length);
    const staysWhole = whole.map(({ length }) => (1 - optionsOf(table).failureProbability) ** length);
    const allStay = staysWhole.reduce((product, it) => product * it, Number(table.groups.length > 0));
    const oneFails = staysWhole.reduce(
      (sum, it, lane) =>
        sum + staysWhole.reduce((product, other, at) => (at === lane ? product : product * other), 1 - it),
      0,
    );
    return { tolerableLosses, reliability: [0, allStay, allStay + oneFails][Math.max(0, tolerableLosses + 1)] };
  },
};
