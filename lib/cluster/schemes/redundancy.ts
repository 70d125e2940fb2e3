import type { ClusterState, Group, Placement, TableState } from '../../messages';
import type { Site } from '../layout';
import type { Reports } from '../reports';

export interface Safety {
  /** How many more losses the table can surely take; below 0 past that. */
  tolerableLosses: number;
  /** The probability that all records are available, if each whole bucket fails by the table's probability. */
  reliability: number;
}

export interface Share {
  records: number;
  bytes: number;
  serving: boolean;
}

/** Which buckets stand in for which, under one scheme. */
export interface Redundancy {
  /** The placements that must not share a node with a bucket of this group, the group's own among them. */
  rivalsOf(state: ClusterState, table: TableState, group: Group): Placement[];
  /** The same for a bucket that is about to get a group of its own. */
  rivalsOfNew(state: ClusterState, table: TableState, bucket: number): Placement[];
  /** The group that users are told a bucket is in. */
  groupNumberOf(site: Site): number;
  /** Whether the group is meant to survive a loss, and would not survive one more. */
  isAtLimit(state: ClusterState, table: TableState, group: Group): boolean;
  /** Whether a loss outside the two groups of a split keeps it from copying. */
  holdsBackSplits(state: ClusterState, table: TableState): boolean;
  /** Whether what is sound now can give back every record of the group. */
  isRecoverable(state: ClusterState, table: TableState, group: Group): boolean;
  /** Whether a data bucket will answer nothing until an operator has accepted the loss. */
  isLost(state: ClusterState, site: Site): boolean;
  /** Whether a split or merge is copying to or from a bucket, which must then stay where it is. */
  isBeingSplit(site: Site): boolean;
  /** One for each part that the keys are shared out among; undefined if nothing is known of it. */
  sharesOf(table: TableState, reports: Reports): (Share | undefined)[];
  safetyOf(state: ClusterState, table: TableState, isWhole: (placement: Placement) => boolean): Safety;
}

export function membersOf({ data, parity, followers }: Group): Placement[] {
  return [...data, ...parity, ...followers];
}
