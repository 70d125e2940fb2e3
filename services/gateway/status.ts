// The answer to `lhstar status`: the newest decision, set against what each process says of itself now.

import {
  allSites,
  blamedNodes,
  coordinatorName,
  describeMoves,
  isGone,
  isSound,
  loadOf,
  ordinalOf,
  type Reports,
  redundancyOf,
  schemeOf,
  userTables,
  votingMode,
} from '../../lib/cluster';
import {
  ClusterState,
  type DescribeResponse,
  GetStatusResponse,
  type NodeRecord,
  type NodeReport,
  NodeStatus,
  type ProcessInfo,
  type TableState,
} from '../../lib/messages';
import type { ClusterView } from './cluster-view';
import { warningsOf } from './warnings';

const LISTED_EVENTS = 50;

/** What each node says now. The state may have moved on while they were asked. */
export async function gatherReports(view: ClusterView): Promise<Reports> {
  const reports = new Map<string, NodeReport>();
  const nodes = view.held?.state.nodes ?? [];
  await Promise.all(
    nodes.map(async ({ id, address }) => {
      const report = await view.inspect(address);
      if (report?.process?.id === id) reports.set(id, report);
    }),
  );
  return reports;
}

export async function gatherStatus(view: ClusterView, gateway: ProcessInfo): Promise<GetStatusResponse> {
  const [replicas, reports] = await Promise.all([
    Promise.all(view.subscriptions.map((subscription) => subscription.refresh(true))),
    gatherReports(view),
  ]);
  const state = view.held?.state ?? ClusterState.create();
  const answering = replicas.filter((replica) => replica !== undefined);
  const tables = userTables(state).map((table) => describeTable(state, table, reports));
  const mode = votingMode(replicas.length, answering, view.version);
  const isOneHistory = [...reports.values()].every(({ divergence }) => divergence === '');
  const gateways = new Map([...answering.flatMap((it) => it.gateways), gateway].map((it) => [it.id, it]));
  const moves = describeMoves(state);
  return GetStatusResponse.create({
    healthy: view.held !== undefined && isOneHistory && moves.length === 0 && tables.every(({ healthy }) => healthy),
    clusterId: state.clusterId,
    version: state.version,
    nodes: [
      ...replicas.map((replica, index) => coordinatorStatus(index, view.coordinators[index], replica)),
      ...[...gateways.values()].map((it) => ({ ...it, role: 'gateway', state: 'up' })),
      ...nodeStatuses(state, reports),
    ],
    tables: tables.map(({ status }) => status),
    voting: {
      mode,
      mismatches: answering.reduce((sum, { mismatches }) => sum + mismatches, 0),
      replacements: state.replacements,
    },
    problems: [
      ...(mode === 'down' ? ['too few coordinators answer, so splits and recoveries wait'] : []),
      ...new Set(answering.map(({ obstacle }) => obstacle).filter((obstacle) => obstacle !== '')),
      ...new Set(answering.flatMap(({ provisioningProblems }) => provisioningProblems)),
      ...new Set(answering.flatMap(({ strangers }) => strangers)),
      ...state.nodes.flatMap((node) => nodeProblems(state, node, reports.get(node.id))),
      ...linkProblems(state, reports),
      ...tables.flatMap(({ problems }) => problems),
      ...moves,
    ],
    warnings: warningsOf(state),
    events: answering
      .flatMap(({ events }) => events)
      .sort((left, right) => left.version - right.version)
      .slice(-LISTED_EVENTS),
    splits: state.splits,
    merges: state.merges,
    recoveries: state.recoveries,
  });
}

function describeTable(state: ClusterState, table: TableState, reports: Reports) {
  const found = schemeOf(table).status.examine(state, table, reports);
  const { sizes, writers, problems, growth } = found;
  const status = {
    ...found.status,
    name: table.name,
    options: table.options,
    expectedBuckets: table.expectedBuckets,
    records: sizes.reduce((sum, { records }) => sum + records, 0),
    lastVersion: writers.reduce((most, report) => Math.max(most, report?.lastVersion ?? 0), table.versionFloor),
    loadFactor: sizes.reduce((sum, size) => sum + loadOf(table, size), 0) / Math.max(1, sizes.length),
    ...redundancyOf(table).safetyOf(state, table, (it) => isSound(state, it) && reports.has(it.node)),
  };
  const healthy = problems.length === 0 && growth.every(({ blocked }) => blocked);
  return { status, healthy, problems: [...new Set([...problems, ...growth.map(({ problem }) => problem)])] };
}

function coordinatorStatus(replica: number, address: string, answer: DescribeResponse | undefined): NodeStatus {
  const state = answer === undefined ? 'down' : 'up';
  return NodeStatus.create({ id: coordinatorName(replica), address, ...answer?.process, role: 'coordinator', state });
}

function nodeStatuses(state: ClusterState, reports: Reports): NodeStatus[] {
  const placements = allSites(state).map(({ placement }) => placement);
  const holders = new Set(placements.filter((placement) => !isGone(state, placement)).map(({ node }) => node));
  const nodes = [...state.nodes].sort((left, right) => ordinalOf(left.id) - ordinalOf(right.id) || 0);
  return nodes.map(({ id, address, up, draining, machine, zone }) => {
    const report = reports.get(id);
    return NodeStatus.create({
      id,
      address,
      ...report?.process,
      role: holders.has(id) ? 'bucket' : 'spare',
      state: up && report !== undefined ? 'up' : 'down',
      draining,
      machine,
      zone,
      durability: report && (report.durable ? 'disk' : 'memory'),
    });
  });
}

function nodeProblems({ clusterId }: ClusterState, { id }: NodeRecord, report: NodeReport | undefined): string[] {
  if (report === undefined) return [`${id} does not answer`];
  if (report.diskError !== '') return [`${id} cannot write to its disk: ${report.diskError}`];
  if (![clusterId, ''].includes(report.clusterId)) return [`${id} belongs to another cluster, ${report.clusterId}`];
  if (report.divergence !== '') return [`${id} ${report.divergence}`];
  if (report.crowded || (report.memoryBudgetBytes > 0 && report.memoryBytes >= report.memoryBudgetBytes)) {
    const mebibytes = (bytes: number): number => Math.round(bytes / 2 ** 20);
    return [
      `${id} uses ${mebibytes(report.memoryBytes)} of the ${mebibytes(report.memoryBudgetBytes)} MiB of its memory budget`,
    ];
  }
  return report.loading ? [`${id} is reading its disk`] : [];
}

function linkProblems(state: ClusterState, reports: Reports): string[] {
  const broken = [...reports].flatMap(([id, { unreachableNodes }]) => {
    const answering = unreachableNodes.filter((peer) => reports.has(peer));
    return answering.length === 0 ? [] : `${id} cannot reach ${answering.join(', ')}`;
  });
  const blamed = blamedNodes(state).map(
    ({ node, cutFrom }) => `${node} is given no buckets until its link to ${cutFrom.join(', ')} has worked for a while`,
  );
  return [...broken.sort(), ...blamed];
}
