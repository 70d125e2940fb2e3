import { bucketCount } from '../../lib/addressing';
import {
  describeBucket,
  isGrowthBlocked,
  isTokenControlled,
  knownBuckets,
  mergeDue,
  type Reports,
  reportFor,
  sitesOfTable,
  slotCount,
  splitsDue,
} from '../../lib/cluster';
import { type ClusterState, type Split, SplitPhase, type TableState } from '../../lib/messages';

export interface Growth {
  problem: string;
  /** A split that cannot get a node is not running, and leaves the table healthy. */
  blocked: boolean;
}

const running = (problem: string): Growth => ({ problem, blocked: false });

export function describeGrowth(state: ClusterState, table: TableState, reports: Reports): Growth[] {
  const { name, splits, groups } = table;
  if (groups.length === 0) return [running(`table ${name} is waiting for nodes`)];
  if (isTokenControlled(table)) return describeTokenGrowth(state, table, reports);
  if (splits.length === 0) {
    if (splitsDue(table, reports).length > 0) return [running(`table ${name} is about to split`)];
    return mergeDue(state, table, reports) === undefined ? [] : [running(`table ${name} is about to merge buckets`)];
  }
  const placed = splits.filter(({ phase }) => phase !== SplitPhase.PLACING);
  const waiting = placed.length < splits.length ? [describeWaitForNode(state, table)] : [];
  return [...placed.map((split) => running(describeSplit(table, split))), ...waiting];
}

function describeSplit(table: TableState, { merge, parent, child }: Split): string {
  return merge
    ? `${describeBucket(table, child)} is merging into ${parent}`
    : `${describeBucket(table, parent)} is splitting into ${child}`;
}

function describeTokenGrowth(state: ClusterState, table: TableState, reports: Reports): Growth[] {
  const { name } = table;
  const known = knownBuckets(table, reports);
  const isSplitting = sitesOfTable(table).some((site) => reportFor(reports, site)?.splitting);
  if (known > bucketCount(table)) {
    const reserve = `${slotCount(table) - known} more can be made without them`;
    return [running(`table ${name} has made splits that the coordinators have not recorded yet; ${reserve}`)];
  }
  if (!isSplitting) return [];
  return [known < slotCount(table) ? running(`table ${name} is splitting`) : describeWaitForNode(state, table)];
}

export function describeWaitForNode(state: ClusterState, table: TableState): Growth {
  if (!isGrowthBlocked(state, table)) return running(`table ${table.name} is waiting for a node to split onto`);
  const problem = `table ${table.name} has stopped growing, since no node but the spares has room: ${describeLimit(state)}`;
  return { problem, blocked: true };
}

function describeLimit({ settings }: ClusterState): string {
  if (!settings?.maxNodes) return 'add a node';
  return settings.scalingPaused ? 'scaling is paused' : `the cluster is at its maximum of ${settings.maxNodes} nodes`;
}
