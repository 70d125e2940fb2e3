// What a cluster's size costs its coordinators, nodes, gateways and clients, and which limit it meets first.
import { RESTING_PERIOD_TICKS, SILENT_TICKS, TICK_MS } from '../../lib/cluster';
import { required } from '../../lib/errors';
import { VOTE_TIMEOUT_MS } from '../../services/coordinator/voting';
import type { Job } from './job';
import { rounded, whole } from './report';
import { type Change, measureCluster, type Sizing } from './sizing-run';

const SIZES = [30, 100, 300, 1000];
/** Every simulated node decodes every decision, so a split and a failure at 1,000 would take minutes. */
const MAX_NODES_FOR_CHANGES = 100;
const MIB = 2 ** 20;
/** Assumed for a probe with its answer, since the simulator has no gRPC. It is what a unary call costs its client in the job `routes`. */
const PROBE_MS = 0.25;
/** A message is held until it is written, and so is the copy that grpc-js makes to frame it. */
const COPIES_IN_MEMORY = 2;
const LINK_BYTES_PER_MS = 1e9 / 8 / 1000;

type Figure = (sizing: Sizing) => number;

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
];

const CHANGES = [
  ['split', 'A split'],
  ['failure', "A node's failure"],
] as const;

/** The proposer queues a copy for every node at once. */
const broadcastBytes: Figure = ({ decision, nodes }) => decision.bytes * nodes;

/** Each as the share of it that is used. */
const LIMITS: [string, Figure][] = [
  [
    `A coordinator's one thread at rest, assuming ${1000 * PROBE_MS} µs of gRPC a probe`,
    ({ processorMs, rest }) => processorMs.review / (RESTING_PERIOD_TICKS * TICK_MS) + (rest.probes * PROBE_MS) / 1000,
  ],
  [
    "The chart's 512 MiB for a coordinator, against one decision's copies alone",
    (it) => (COPIES_IN_MEMORY * broadcastBytes(it)) / (512 * MIB),
  ],
  [
    `The ${(SILENT_TICKS * TICK_MS) / 1000} s that a probe may take, behind one decision's copies at 1 Gbit/s`,
    (it) => broadcastBytes(it) / LINK_BYTES_PER_MS / (SILENT_TICKS * TICK_MS),
  ],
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

/** A size that had no changes gets the decisions of the largest that had, each at its own cost. */
function changeRows(sizings: Sizing[]): string[][] {
  const basis = required(sizings.filter(({ changes }) => changes !== undefined).at(-1), 'a size with changes');
  return CHANGES.flatMap(([kind, what]) => {
    const { decisions, bytes } = required(basis.changes, 'the changes')[kind];
    const cells = (figure: (change: Change) => number): string[] =>
      sizings.map((it) => {
        if (it.changes !== undefined) return format(figure(it.changes[kind]));
        const scaled = { decisions, bytes: (bytes * broadcastBytes(it)) / broadcastBytes(basis) };
        return `${format(figure(scaled))} (extrapolated)`;
      });
    return [
      [`${what}: decisions`, ...cells((it) => it.decisions)],
      [`${what}: MB of decisions sent to nodes`, ...cells((it) => it.bytes / 1e6)],
    ];
  });
}

export const sizing: Job = async (_settings, report) => {
  const sizings: Sizing[] = [];
  for (const nodes of SIZES) sizings.push(await measureCluster(nodes, nodes <= MAX_NODES_FOR_CHANGES));
  report.table(
    ['On the simulator, with one spare more', ...sizings.map(({ nodes }) => `${whole(nodes)} nodes`)],
    [...FIGURES.map(([what, figure]) => [what, ...sizings.map((it) => format(figure(it)))]), ...changeRows(sizings)],
  );
  const [smaller, larger] = sizings.slice(-2);
  const limits = LIMITS.map(([what, share]) => ({ what, share, nodes: nodesAtLimit(share, smaller, larger) }));
  report.table(
    ['Limit', `Used at ${whole(larger.nodes)} nodes (computed)`, 'Nodes at which it is reached (extrapolated)'],
    limits
      .sort((left, right) => left.nodes - right.nodes)
      .map(({ what, share, nodes }) => [what, `${whole(100 * share(larger))}%`, whole(Number(nodes.toPrecision(2)))]),
  );
};
