// What a cluster's size costs its coordinators, nodes, gateways and clients, and which limit it meets first.
import { RESTING_PERIOD_TICKS, TICK_MS } from '../../lib/cluster';
import { VOTE_TIMEOUT_MS } from '../../services/coordinator/voting';
import type { Job } from './job';
import { rounded, whole } from './report';
import { measureCluster, type Sizing } from './sizing-run';

const SIZES = [30, 100, 300, 1000];
/** Every simulated node decodes every decision, so a split and a failure at 1,000 would take minutes. */
const MAX_NODES_FOR_CHANGES = 100;
const MIB = 2 ** 20;
/** Assumed for a probe with its answer, since the simulator has no gRPC. It is what a unary call costs its client in the job `routes`. */
const PROBE_MS = 0.25;

type Figure = (sizing: Sizing) => number;

const splitMegabytes: Figure = (it) => it.changes.split.bytes / 1e6;
const threadAtRest: Figure = ({ processorMs, rest }) =>
  processorMs.review / (RESTING_PERIOD_TICKS * TICK_MS) + (rest.probes * PROBE_MS) / 1000;

const FIGURES: [string, Figure][] = [
  ['Data buckets', (it) => it.buckets],
  ['A decision, kB', (it) => it.decision.bytes / 1e3],
  ['A decision gzipped, kB', (it) => it.decision.gzipped / 1e3],
  ['At rest, a coordinator: probes a second', (it) => it.rest.probes],
  ['At rest, a coordinator: messages a second, in and out', (it) => it.rest.coordinator.messages],
  ['At rest, a coordinator: kB a second', (it) => it.rest.coordinator.bytes / 1e3],
  ['At rest, the busiest node: messages a second, in and out', (it) => it.rest.node.messages],
  ['At rest, the busiest node: kB a second', (it) => it.rest.node.bytes / 1e3],
  ['Peers of a node, at most, with one gateway and one client', (it) => it.peers.node],
  ['Peers of a coordinator', (it) => it.peers.coordinator],
  ['Peers of a gateway', (it) => it.peers.gateway],
  ['Peers of a direct client', (it) => it.peers.client],
  ['A coordinator reviews the reports, after each round of probes: processor ms', (it) => it.processorMs.review],
  ['A coordinator computes and signs a decision: processor ms', (it) => it.processorMs.decide],
  ['A node checks and decodes a decision: processor ms', (it) => it.processorMs.take],
  ["A table's map, kB", (it) => it.mapBytes / 1e3],
  ["A table's map: processor ms", (it) => it.processorMs.map],
  ['Status, kB', (it) => it.status.bytes / 1e3],
  ['Status: calls to nodes', (it) => it.status.calls],
  ['Status: processor ms of all processes', (it) => it.status.processorMs],
  ['A split: decisions', (it) => it.changes.split.decisions],
  ['A split: MB of decisions sent to nodes', splitMegabytes],
  ["A node's failure: decisions", (it) => it.changes.failure.decisions],
  ["A node's failure: MB of decisions sent to nodes", (it) => it.changes.failure.bytes / 1e6],
];

/** Each as the share of it that is used. */
const LIMITS: [string, Figure][] = [
  [`A coordinator's one thread at rest, assuming ${1000 * PROBE_MS} µs of gRPC a probe`, threadAtRest],
  ['The same while every node has work', (it) => RESTING_PERIOD_TICKS * threadAtRest(it)],
  [
    `The ${VOTE_TIMEOUT_MS / 1000} s for a vote, which takes two reviews and a decision`,
    ({ processorMs }) => (2 * processorMs.review + processorMs.decide) / VOTE_TIMEOUT_MS,
  ],
  ['The 4 MiB that a stock gRPC client accepts, against a status', (it) => it.status.bytes / (4 * MIB)],
  ["The ConfigMap's 1 MiB", (it) => it.decision.gzipped / MIB],
];

/** Where a share reaches 1, if it goes on as the same power of the nodes as between the two sizes. */
function nodesAtLimit(share: Figure, smaller: Sizing, larger: Sizing): number {
  const power = Math.log(share(larger) / share(smaller)) / Math.log(larger.nodes / smaller.nodes);
  return larger.nodes * share(larger) ** (-1 / power);
}

function format(figure: number): string {
  return figure < 100 ? rounded(figure) : whole(figure);
}

export const sizing: Job = async (_settings, report) => {
  const sizings: Sizing[] = [];
  for (const nodes of SIZES)
    sizings.push(await measureCluster(nodes, nodes > MAX_NODES_FOR_CHANGES ? sizings.at(-1) : undefined));
  report.table(
    ['On the simulator, with one spare more', ...sizings.map(({ nodes }) => `${whole(nodes)} nodes`)],
    FIGURES.map(([what, figure]) => [what, ...sizings.map((it) => format(figure(it)))]),
  );
  const [smaller, larger] = sizings.slice(-2);
  report.target('MB of decisions for a split, at 1,000 nodes (extrapolated)', splitMegabytes(larger), { atMost: 5 });
  report.target("A resting coordinator's share of a thread, at 1,000 nodes (computed)", threadAtRest(larger), {
    atMost: 0.25,
  });
  const limits = LIMITS.map(([what, share]) => ({ what, share, nodes: nodesAtLimit(share, smaller, larger) }));
  report.table(
    ['Limit', `Used at ${whole(larger.nodes)} nodes (computed)`, 'Nodes at which it is reached (extrapolated)'],
    limits
      .sort((left, right) => left.nodes - right.nodes)
      .map(({ what, share, nodes }) => [what, `${whole(100 * share(larger))}%`, whole(Number(nodes.toPrecision(2)))]),
  );
};
