// Scalable availability (LH*RS §2.2 and §5.4). Only sums and products, so that every replica gets the same bits.

import { birthLevelOf } from '../addressing';
import { MAX_PARITY } from '../coding';
import type { ClusterState, TableState } from '../messages';
import { optionsOf, type ResolvedOptions } from './options';

/** The parity that a new bucket's group, and its parent's, are raised to. */
export function grownParityFor(state: ClusterState, table: TableState, bucket: number): number {
  return Math.min(
    grownParityAt(optionsOf(table), Math.max(0, birthLevelOf(bucket) - 1)),
    placeableParity(state, table),
  );
}

/** The most parity that there can be nodes for. A group that waited for more would stop all growth. */
export function placeableParity({ settings, nodes }: ClusterState, table: TableState): number {
  if (settings === undefined) return MAX_PARITY;
  return Math.max(0, (settings.maxNodes || nodes.length) - settings.spares - optionsOf(table).groupSize);
}

/** The parity that groups are given while a table doubles from 2^level buckets. */
export function grownParityAt(options: ResolvedOptions, level: number): number {
  const { parityGrowth, groupSize, reliabilityTarget, failureProbability } = options;
  const buckets = 2 ** level;
  let parity = 0;
  if (parityGrowth === 'schedule') {
    for (let size = 1; size <= buckets && parity < MAX_PARITY; size *= groupSize) parity++;
  } else if (parityGrowth === 'target') {
    const isEnough = (): boolean =>
      fileReliability(2 * buckets, groupSize, parity, failureProbability) >= reliabilityTarget;
    while (parity < MAX_PARITY && !isEnough()) parity++;
  }
  return parity;
}

/** The probability that no more than `tolerated` of some buckets are unavailable. */
export function groupReliability(buckets: number, tolerated: number, failureProbability: number): number {
  let exactly = 1;
  for (let bucket = 0; bucket < buckets; bucket++) exactly *= 1 - failureProbability;
  let atMost = 0;
  for (let failed = 0; failed <= tolerated; failed++) {
    atMost += exactly;
    exactly *= ((buckets - failed) / (failed + 1)) * (failureProbability / (1 - failureProbability));
  }
  return Math.min(1, atMost);
}

function fileReliability(buckets: number, groupSize: number, parity: number, failureProbability: number): number {
  const ofGroup = (size: number): number => groupReliability(size + parity, parity, failureProbability);
  const ofFullGroup = ofGroup(groupSize);
  let reliability = buckets % groupSize === 0 ? 1 : ofGroup(buckets % groupSize);
  for (let left = buckets; left >= groupSize; left -= groupSize) reliability *= ofFullGroup;
  return reliability;
}
