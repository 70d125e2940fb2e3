// A *scheme* is a way to spread a table's records over buckets and to protect them. This is the interface that each one
// implements. Code outside lib/schemes calls it, and never asks for a scheme's name.
//
// The schemes are built on lib/cluster, so they cannot be imported here. Importing lib/schemes registers them instead.

import { assert } from '../errors';
import type {
  BucketReport,
  ClusterState,
  Event,
  Group,
  Leaf,
  Placement,
  TableOptions,
  TableState,
  TableStatus,
} from '../messages';
import { optionsOf, type ResolvedOptions } from './options';
import type { Reports } from './reports';
import type { Site } from './site';
import type { Step, TableStep } from './step';

/** It also has `buckets`, which lib/engine/hosting.ts declares, since the engine is built on this folder. */
export interface Scheme {
  options: SchemeOptions;
  geometry: Geometry;
  redundancy: Redundancy;
  planner: Planner;
  status: SchemeStatus;
}

/** All that clients, the command line and the page know of a scheme. */
export interface SchemeOptions {
  /** Fills in the defaults, or throws with the option that is wrong. */
  resolve(given: Partial<TableOptions>): ResolvedOptions;
  /** How many nodes a new table needs, and the options that say so, in words. */
  leastNodes(options: ResolvedOptions): { count: number; cause: string };
  /** A table's status lists leaves in place of groups, with two copies in place of parity. */
  hasLeaves: boolean;
  /** A table's parity buckets are a file of their own, which serves all groups. */
  hasParityFile: boolean;
}

/** How a table's buckets are arranged in the cluster state, and how users and clients are told of them. */
export interface Geometry {
  /** How many data buckets a group takes. */
  columnsOf(table: TableState): number;
  /** How many parity buckets a group should have of its own. */
  parityOf(table: TableState, group: Group): number;
  describeGroup(table: TableState, groupNumber: number): string;
  /** The group that users are told a bucket is in. */
  groupNumberOf(site: Site): number;
  /** For a table's map. With none, clients address by hash. */
  leavesOf(state: ClusterState, table: TableState): Leaf[];
}

/** Which buckets protect which. A bucket's *rivals* are those that must not share its node. */
export interface Redundancy {
  /** The rivals of this group's buckets, the group's own members among them. */
  rivalsOf(state: ClusterState, table: TableState, group: Group): Placement[];
  /** The same for a bucket that is about to get a group of its own. */
  rivalsOfNew(state: ClusterState, table: TableState, bucket: number): Placement[];
  /** The parity buckets that the group's records are decoded from. */
  parityBucketsOf(state: ClusterState, table: TableState, group: Group): Placement[];
  /** Whether the group is meant to survive a loss, and would not survive one more. */
  isAtLimit(state: ClusterState, table: TableState, group: Group): boolean;
  /** Whether what is sound now can give back every record of the group. */
  isRecoverable(state: ClusterState, table: TableState, group: Group): boolean;
  /** Whether a data bucket will answer nothing until an operator has accepted the loss. */
  isLost(state: ClusterState, site: Site): boolean;
  safetyOf(state: ClusterState, table: TableState, isWhole: (placement: Placement) => boolean): Safety;
}

export interface Safety {
  /** How many more losses the table can surely take; below 0 past that. */
  tolerableLosses: number;
  /** The probability that all records are available, if each whole bucket fails by the table's probability. */
  reliability: number;
}

/**
 * The scheme's part of `decide` and `eventsDue`, so all of it is pure. A table's *files* are its TableStates.
 * What concerns splits is given one file; the rest is given the table as users see it.
 */
export interface Planner {
  filesFor(table: TableState): TableState[];
  /** Gives a new table its first buckets, if there are nodes for all of them. */
  placeFirstBuckets(step: TableStep): void;
  /** The next steps of splits and merges that the buckets' reports justify. */
  splitEvents(state: ClusterState, table: TableState, reports: Reports): Event[];
  /** Applies one of those events, or throws if it does not apply. */
  applySplitEvent(step: Step, table: TableState, event: Event): void;
  /** Takes the splits as far as the state alone allows. */
  advanceSplits(step: TableStep): void;
  /** Whether a split or merge is copying to or from a bucket, which must then stay where it is. */
  isBeingSplit(site: Site): boolean;
  healData(step: TableStep): void;
  /** Runs after `healData` of all tables, which is more urgent. */
  healParity(step: TableStep): void;
  /** Whether a group's salvage must wait for the salvages and recoveries of the rest of its table. */
  readonly salvagesAsOne: boolean;
  /** After a salvage, parity still includes the records that were dropped, so it must be built anew. */
  dropStaleParity(state: ClusterState, table: TableState, group: Group): void;
}

/** What `lhstar status` and the metrics say of a table. */
export interface SchemeStatus {
  examine(state: ClusterState, table: TableState, reports: Reports): Findings;
  /** The size of each part that the keys are divided among; undefined if nothing is known of it. */
  sharesOf(table: TableState, reports: Reports): (Share | undefined)[];
  /** A sentence if buckets that should fail apart share a machine, or a zone. */
  spreadWarning(state: ClusterState, table: TableState, domain: 'machine' | 'zone'): string | undefined;
}

export type Share = Pick<BucketReport, 'records' | 'bytes' | 'serving'>;

/** What a scheme has found out about a table. */
export interface Findings {
  /** The buckets, and the other fields that the gateway does not work out from what follows. */
  status: Partial<TableStatus>;
  /** The size of each part that the keys are divided among. */
  sizes: { records: number; bytes: number }[];
  /** Of the buckets that give out versions. */
  writers: (BucketReport | undefined)[];
  problems: string[];
  growth: Growth[];
}

/** A sentence on a split or merge. */
export interface Growth {
  problem: string;
  /** A split that cannot get a node is not running, and leaves the table healthy. */
  blocked: boolean;
}

let registry: Record<string, { load(): Scheme }> | undefined;
let schemes: Record<string, Scheme> | undefined;

export function registerSchemes(byName: typeof registry): void {
  registry = byName;
}

/** Every scheme, by name. The first call loads their code. */
export function loadSchemes(): Record<string, Scheme> {
  assert(registry !== undefined, 'lib/schemes has been imported, which registers the schemes');
  schemes ??= Object.fromEntries(Object.entries(registry).map(([name, entry]) => [name, entry.load()]));
  return schemes;
}

export function schemeOf(table: TableState): Scheme {
  return loadSchemes()[optionsOf(table).scheme];
}

export const redundancyOf = (table: TableState): Redundancy => schemeOf(table).redundancy;
export const plannerOf = (table: TableState): Planner => schemeOf(table).planner;
export const columnsOf = (table: TableState): number => schemeOf(table).geometry.columnsOf(table);
export const parityOf = (table: TableState, group: Group): number => schemeOf(table).geometry.parityOf(table, group);

export function rivalsOf(state: ClusterState, { table, group }: Pick<Site, 'table' | 'group'>): Placement[] {
  return redundancyOf(table).rivalsOf(state, table, group);
}

/** Whether what is sound now cannot give back every record of the group. */
export function isPastParity(state: ClusterState, { table, group }: Pick<Site, 'table' | 'group'>): boolean {
  return !redundancyOf(table).isRecoverable(state, table, group);
}

/** The rows of parity that the group should have, and that have no node. */
export function missingRows(table: TableState, group: Group): number[] {
  const rows = [...Array(parityOf(table, group)).keys()];
  return rows.filter((row) => !group.parity.some(({ index }) => index === row));
}
