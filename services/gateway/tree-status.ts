// The status of an ordered table: its leaves in the order of their keys, each with its copies.
import {
  dataSite,
  describeLeaf,
  describeSite,
  findNode,
  isAlive,
  isGone,
  isSound,
  leafOf,
  leafReportOf,
  loadOf,
  overflowsOf,
  type Reports,
  redundancyOf,
  reportFor,
  sitesOfTable,
} from '../../lib/cluster';
import {
  BucketStatus,
  type ClusterState,
  Phase,
  type Split,
  SplitPhase,
  type TableState,
  TableStatus,
} from '../../lib/messages';
import { holdersOf, newBucketOf, type TreeNode, treeOf } from '../../lib/schemes/ordered/tree';
import { describeWaitForNode, type Growth } from './growth-status';
import { type DescribedTable, problemOf, troubleOf } from './table-status';

export function describeTree(state: ClusterState, table: TableState, reports: Reports): DescribedTable {
  const leaves = table.groups.length === 0 ? [] : treeOf(table).leaves;
  const buckets = leaves.flatMap((leaf, group) =>
    holdersOf(leaf).map((bucket) => ({ ...describeCopy(state, table, leaf, bucket, reports), group })),
  );
  const problems = [
    ...leaves.flatMap((leaf) => problemWithLeaf(state, table, leaf) ?? []),
    ...table.splits.flatMap((split) => problemWithDonors(state, table, split) ?? []),
    ...buckets.flatMap(({ index, state: condition }) => {
      const site = dataSite(table, index);
      if (condition === 'catching up') return `${describeSite(site)} is catching up with its buddies`;
      return (condition === 'lost' ? undefined : problemOf(site, condition, reportFor(reports, site))) ?? [];
    }),
  ];
  const growth = describeGrowth(state, table, reports);
  const redundancy = redundancyOf(table);
  const shares = redundancy.sharesOf(table, reports).filter((share) => share !== undefined);
  const versions = sitesOfTable(table).map((site) => reportFor(reports, site)?.lastVersion ?? 0);
  const status = TableStatus.create({
    name: table.name,
    options: table.options,
    records: shares.reduce((sum, { records }) => sum + records, 0),
    lastVersion: versions.reduce((most, version) => Math.max(most, version), table.versionFloor),
    loadFactor: shares.reduce((sum, share) => sum + loadOf(table, share), 0) / Math.max(1, shares.length),
    buckets,
    ...redundancy.safetyOf(state, table, (it) => isSound(state, it) && reports.has(it.node)),
  });
  const healthy = problems.length === 0 && growth.every(({ blocked }) => blocked);
  return { status, healthy, problems: [...new Set([...problems, ...growth.map(({ problem }) => problem)])] };
}

function describeCopy(
  state: ClusterState,
  table: TableState,
  leaf: TreeNode,
  bucket: number,
  reports: Reports,
): BucketStatus {
  const site = dataSite(table, bucket);
  const { records, bytes } = leafReportOf(table, reports, bucket, leaf) ?? {};
  const condition = conditionOf(state, table, leaf, bucket, reports);
  return BucketStatus.create({
    kind: 'leaf',
    index: bucket,
    node: isGone(state, site.placement) ? '' : site.placement.node,
    state: condition,
    records,
    bytes,
    progress: condition === 'rebuilding' ? reportFor(reports, site)?.progress : 0,
    fromKey: leaf.from,
  });
}

function conditionOf(state: ClusterState, table: TableState, leaf: TreeNode, bucket: number, reports: Reports): string {
  const site = dataSite(table, bucket);
  const { placement, group } = site;
  const report = reportFor(reports, site);
  if (leafOf(state, table, leaf).loss !== '') return 'lost';
  if (
    !isAlive(state, placement) ||
    report === undefined ||
    troubleOf(report) !== '' ||
    reports.get(placement.node)?.diskError
  )
    return 'unavailable';
  if (placement.phase === Phase.BUILDING || group.salvaging) return 'rebuilding';
  if (newBucketOf(leaf) !== undefined) return newBucketOf(leaf) === bucket ? 'filling' : 'splitting';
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
function problemWithDonors(state: ClusterState, table: TableState, { phase, fork }: Split): string | undefined {
  if (phase !== SplitPhase.SWITCHED) return undefined;
  const leaf = treeOf(table).nodes[fork?.node ?? 0];
  const donors = leaf.buckets.map((bucket) => table.groups[bucket].data[0]);
  if (!donors.every((it) => it.phase === Phase.COMPLETE && !isGone(state, it) && !isAlive(state, it))) return undefined;
  return (
    `${describeLeaf(table, leaf)} has split, and neither answers to hand over its last writes: ` +
    `it waits for their nodes to return, or for ${acceptLossCommand(table)}`
  );
}

function acceptLossCommand({ name }: TableState): string {
  return `\`lhstar accept-loss --table ${name}\``;
}

function describeGrowth(state: ClusterState, table: TableState, reports: Reports): Growth[] {
  const { name, splits } = table;
  const running = (problem: string): Growth => ({ problem, blocked: false });
  if (table.groups.length === 0) return [running(`table ${name} is waiting for nodes`)];
  if (splits.length === 0)
    return overflowsOf(table, reports).length > 0 ? [running(`table ${name} is about to split`)] : [];
  return splits.map(({ phase, fork }) =>
    phase === SplitPhase.PLACING
      ? describeWaitForNode(state, table)
      : running(`${describeLeaf(table, treeOf(table).nodes[fork?.node ?? 0])} is splitting`),
  );
}
