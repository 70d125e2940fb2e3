// A table's options. They are *resolved* once, when the table is created: defaults are filled in and ranges checked.

import { MAX_GROUP_SIZE, MAX_PARITY } from '../coding';
import { invalidArgument } from '../errors';
import type { TableOptions, TableState } from '../messages';

export const DEFAULT_PAGE_BYTES = 32 * 1024;
const DEFAULT_GROUP_SIZE = 4;
const DEFAULT_PARITY = 1;
const DEFAULT_CAPACITY_BYTES = 64 * 1024 * 1024;
const MIN_CAPACITY_BYTES = 1024;
const MAX_CAPACITY_BYTES = 16 * 1024 ** 3;
const MAX_BUCKET_RECORDS = 4_000_000;
const DEFAULT_LOAD_THRESHOLD = 0.8;
const DEFAULT_FAILURE_PROBABILITY = 0.01;
const MAX_CONCURRENT_SPLITS = 16;
const DEFAULT_RESERVE_BUCKETS = 4;
const MAX_RESERVE_BUCKETS = 256;

export const PARITY_GROWTHS = ['none', 'schedule', 'target'];
export const SPLIT_CONTROLS = ['coordinator', 'token'];
export const TOKEN_STRATEGIES = ['s1', 's1-prime', 's2', 's2-prime'];

export interface ResolvedOptions extends TableOptions {
  groupSize: number;
  parity: number;
}

type Given = Partial<TableOptions>;

/** The defaults and checks that hold under every scheme. `given` names a scheme that exists. */
export function resolveCommonOptions(given: Given): ResolvedOptions {
  const {
    scheme = '',
    groupSize = DEFAULT_GROUP_SIZE,
    parity = DEFAULT_PARITY,
    loadThreshold = DEFAULT_LOAD_THRESHOLD,
  } = given;
  checkRange('the group size', groupSize, 1, MAX_GROUP_SIZE);
  checkRange('parity', parity, 0, MAX_PARITY);
  if (loadThreshold !== 0 && !(loadThreshold >= 0.5 && loadThreshold <= 1)) {
    throw invalidArgument(`the load threshold must be from 0.5 to 1, or 0 for no load control, not ${loadThreshold}`);
  }
  const basics = { scheme, groupSize, parity, loadThreshold };
  return { ...basics, ...capacityOf(given), ...growthOf(given, groupSize), ...controlOf(given) };
}

function capacityOf({ bucketRecords = 0, bucketCapacityBytes = 0 }: Given) {
  if (bucketRecords !== 0) {
    if (bucketCapacityBytes !== 0) throw invalidArgument('give the bucket capacity in bytes or in records, not both');
    checkRange('the number of records in a bucket', bucketRecords, 1, MAX_BUCKET_RECORDS);
    return { bucketRecords, bucketCapacityBytes };
  }
  const capacity = bucketCapacityBytes || DEFAULT_CAPACITY_BYTES;
  checkRange('the bucket capacity in bytes', capacity, MIN_CAPACITY_BYTES, MAX_CAPACITY_BYTES);
  return { bucketRecords, bucketCapacityBytes: capacity };
}

function growthOf(given: Given, groupSize: number) {
  const { reliabilityTarget = 0 } = given;
  const parityGrowth = given.parityGrowth || (reliabilityTarget === 0 ? 'none' : 'target');
  const failureProbability = given.failureProbability || DEFAULT_FAILURE_PROBABILITY;
  checkChoice('parity growth', parityGrowth, PARITY_GROWTHS);
  checkProbability('the failure probability', failureProbability);
  if (parityGrowth === 'target') checkProbability('the reliability target', reliabilityTarget);
  else if (reliabilityTarget !== 0) throw invalidArgument('a reliability target goes with the parity growth "target"');
  if (parityGrowth === 'schedule' && groupSize < 2)
    throw invalidArgument('parity on a schedule needs a group size of 2 or more');
  return { parityGrowth, reliabilityTarget, failureProbability };
}

function controlOf(given: Given) {
  const { presplit = false, maxCascade = 0 } = given;
  const splitControl = given.splitControl || 'coordinator';
  const concurrentSplits = given.concurrentSplits || 1;
  checkChoice('split control', splitControl, SPLIT_CONTROLS);
  checkRange('the number of concurrent splits', concurrentSplits, 1, MAX_CONCURRENT_SPLITS);
  const common = { splitControl, concurrentSplits, presplit, maxCascade };
  if (splitControl === 'coordinator') {
    if (given.tokenStrategy || maxCascade !== 0 || given.reserveBuckets) {
      throw invalidArgument('a token strategy, a cascade limit and a reserve go with the split control "token"');
    }
    return { ...common, merge: given.merge ?? true, tokenStrategy: '', reserveBuckets: 0 };
  }
  const tokenStrategy = given.tokenStrategy || 's2-prime';
  const reserveBuckets = given.reserveBuckets || DEFAULT_RESERVE_BUCKETS;
  checkChoice('the token strategy', tokenStrategy, TOKEN_STRATEGIES);
  checkRange('the cascade limit', maxCascade, 0, 2 ** 20);
  checkRange('the number of reserve buckets', reserveBuckets, 1, MAX_RESERVE_BUCKETS);
  return { ...common, merge: given.merge ?? false, tokenStrategy, reserveBuckets };
}

/** Whether token control is combined with what the first release refuses. */
export function extendsTokenControl({ splitControl, merge, presplit, concurrentSplits }: TableOptions): boolean {
  return splitControl === 'token' && (merge === true || presplit || concurrentSplits > 1);
}

export function optionsOf(table: TableState): ResolvedOptions {
  return table.options as ResolvedOptions;
}

/** The narrow alphabet keeps names safe in terminals, logs, labels and paths. */
export function checkTableName(name: string): void {
  if (/^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$/.test(name)) return;
  throw invalidArgument("a table name is 1 to 63 letters, digits, '.', '_' or '-', and starts with a letter or digit");
}

function checkRange(what: string, value: number, least: number, most: number): void {
  if (Number.isInteger(value) && value >= least && value <= most) return;
  throw invalidArgument(`${what} must be a whole number from ${least} to ${most}, not ${value}`);
}

export function checkChoice(what: string, value: string, choices: string[]): void {
  if (choices.includes(value)) return;
  throw invalidArgument(`${what} must be one of ${choices.join(', ')}, not ${JSON.stringify(`${value}`.slice(0, 32))}`);
}

function checkProbability(what: string, value: number): void {
  if (!(value > 0 && value < 1)) throw invalidArgument(`${what} must be above 0 and below 1, not ${value}`);
}
