// The status of an ordered table: its leaves in the order of their keys, each with its copies.

import {
  dataSite,
  describeSite,
  type Findings,
  findNode,
  type Growth,
  isAlive,
  isIntact,
  isSound,
  type Reports,
  reportFor,
  type SchemeStatus,
  type Share,
  type Site,
  sitesOfTable,
} from '../../cluster';
import { type BucketStatus, type ClusterState, Phase, type Split, SplitPhase, type TableState } from '../../messages';
import {
  acceptLossCommand,
  bucketStatusOf,
  describeWaitForNode,
  isUsable,
  problemOf,
  rivalsWarning,
  running,
} from '../../status';
import { mergesDue } from './merges';
import {
  awaitedWitnesses,
  copiesOf,
  describeLeaf,
  holdersOf,
  leafOf,
  leafReportOf,
  leavesOf,
  newBucketOf,
  overflowsOf,
  sitesOf,
  splittingNode,
  type TreeNode,
} from './tree';

export const ORDERED_STATUS: SchemeStatus = { examine, sharesOf, spreadWarning: rivalsWarning };

function examine(state: ClusterState, table: TableState, reports: Reports): Findings {
  const leaves = leavesOf(table);
  const buckets = leaves.flatMap((leaf, group) =>
    holdersOf(leaf).map((bucket) => ({ ...describeCopy(state, dataSite(table, bucket), leaf, reports), group })),
  );
  const problems = [
    ...leaves.flatMap((leaf) => problemWithLeaf(state, table, leaf) ?? []),
    ...table.splits.flatMap((split) => problemWithDonors(state, table, split) ?? []),
    ...problemsWithWitnesses(state, table),
    ...buckets.flatMap(({ index, state: condition }) => {
      const site = dataSite(table, index);
      if (condition === 'catching up') return `${describeSite(site)} is catching up with its buddies`;
      return (condition === 'lost' ? undefined : problemOf(site, condition, reportFor(reports, site))) ?? [];
    }),
  ];
  return {
    status: { buckets },
    sizes: sharesOf(table, reports).filter((share) => share !== undefined),
    writers: sitesOfTable(table).map((site) => reportFor(reports, site)),
    problems,
    growth: describeGrowth(state, table, reports),
  };
}

/** Each leaf counts once, by a copy that serves if it has one. */
function sharesOf(table: TableState, reports: Reports): (Share | undefined)[] {
  return leavesOf(table).map((leaf) => {
    const copies = sitesOf(table, leaf).flatMap((site) => {
      const report = leafReportOf(reports, site, leaf);
      return report === undefined ? [] : { ...report, serving: reportFor(reports, site)?.serving === true };
    });
    return copies.find(({ serving }) => serving) ?? copies.at(0);
  });
}

function describeCopy(state: ClusterState, site: Site, leaf: TreeNode, reports: Reports): BucketStatus {
  const { records = 0, bytes = 0 } = leafReportOf(reports, site, leaf) ?? {};
  const status = bucketStatusOf(state, site, conditionOf(state, site, leaf, reports), reportFor(reports, site));
  return { ...status, kind: 'leaf', records, bytes, fromKey: leaf.from };
}

function conditionOf(state: ClusterState, site: Site, leaf: TreeNode, reports: Reports): string {
  const { table, placement, group, groupNumber: bucket } = site;
  const report = reportFor(reports, site);
  if (leafOf(state, table, leaf).loss !== '') return 'lost';
  if (!isUsable(state, site, report) || reports.get(placement.node)?.diskError) return 'unavailable';
  if (placement.phase === Phase.BUILDING || group.salvaging) return 'rebuilding';
  if (newBucketOf(leaf) !== undefined) return newBucketOf(leaf) === bucket ? 'filling' : 'splitting';
  if (leaf.merge !== undefined) return 'merging';
  if (findNode(state, placement.node)?.draining) return 'moving';
  return report.complete ? 'ready' : 'catching up';
}

function problemWithLeaf(state: ClusterState, table: TableState, leaf: TreeNode): string | undefined {
  const groups = leaf.buckets.map((bucket) => table.groups[bucket]);
  if (groups.some(({ data, salvaging }) => salvaging || isSound(state, data[0]))) return undefined;
  const advice = acceptLossCommand(table);
  const { loss } = leafOf(state, table, leaf);
  if (loss !== '') return `${loss}; ${advice} starts it again empty`;
  return `${describeLeaf(table, leaf)} has no copy that answers: it waits for its nodes to return, or for ${advice}`;
}

/** Each new leaf has a copy that answers, but the donors are not replaced: they alone may have the last writes. */
function problemWithDonors(state: ClusterState, table: TableState, { phase, fork, merge }: Split): string | undefined {
  if (phase !== SplitPhase.SWITCHED || merge) return undefined;
  const leaf = splittingNode(table, fork);
  if (!copiesOf(table, leaf).every((it) => isIntact(state, it) && !isAlive(state, it))) return undefined;
  return (
    `${describeLeaf(table, leaf)} has split, and neither answers to hand over its last writes: ` +
    `it waits for their nodes to return, or for ${acceptLossCommand(table)}`
  );
}

function problemsWithWitnesses(state: ClusterState, table: TableState): string[] {
  return [...new Set(awaitedWitnesses(state, table))].map(
    (bucket) =>
      `${describeSite(dataSite(table, bucket))} does not answer to hand over the last writes of a leaf that has merged: ` +
      `it waits for its node to return, or for ${acceptLossCommand(table)}`,
  );
}

function describeGrowth(state: ClusterState, table: TableState, reports: Reports): Growth[] {
  const { name, splits } = table;
  if (table.groups.length === 0) return [running(`table ${name} is waiting for nodes`)];
  const coming = [
    ...(splits.length === 0 && overflowsOf(table, reports).length > 0 ? ['split'] : []),
    ...(mergesDue(state, table, reports).length > 0 ? ['merge'] : []),
  ];
  return [
    ...splits.map((split) => describeResize(state, table, split)),
    ...coming.map((what) => running(`table ${name} is about to ${what}`)),
  ];
}

function describeResize(state: ClusterState, table: TableState, { phase, fork, merge, child }: Split): Growth {
  const isPlacing = phase === SplitPhase.PLACING;
  if (merge) {
    const doing = isPlacing ? 'is moving a bucket, to merge' : 'is merging';
    return running(`table ${table.name} ${doing} the two leaves of bucket ${child}`);
  }
  if (isPlacing) return describeWaitForNode(state, table);
  return running(`${describeLeaf(table, splittingNode(table, fork))} is splitting`);
}
