// What one simulated cluster of a given size sends and computes.
import { gzipSync } from 'node:zlib';
import { median } from '../../cli/bench/load';
import type { Client } from '../../client/client';
import { bucketCount, bucketOf } from '../../lib/addressing';
import { allSites, certify, dataSite, locate, nodeName, REST_AFTER_TICKS, TICK_MS } from '../../lib/cluster';
import { required } from '../../lib/errors';
import { placementHash } from '../../lib/hash';
import { DEFAULT_TABLE } from '../../lib/limits';
import {
  type ClusterState,
  Decision,
  GetStatusResponse,
  LocateResponse,
  type TableState,
  WatchRequest,
} from '../../lib/messages';
import { NodeRpc } from '../../lib/rpc/services';
import { decide, eventsDue, type Observations } from '../../services/coordinator/machine';
import { inspectAll, onGrownCluster } from '../../test/sim/grown';
import type { Shape } from '../../test/sim/shape';
import { GATEWAY, type World } from '../../test/sim/world';

const CLIENT = 'client-0';
const COORDINATOR = 'coordinator-0';
const BUCKET_RECORDS = 4;
/** A whole number of the periods of probes and of leases. */
const REST_MS = 12 * TICK_MS;
const PATIENCE_MS = 20_000;
const TIMINGS = 3;

const SHAPE: Omit<Shape, 'maxNodes'> = {
  durable: false,
  coordinators: 3,
  groupSize: 8,
  parity: 2,
  bucketsPerNode: 4,
  spares: 1,
  maxMoves: 4,
  bucketRecords: BUCKET_RECORDS,
  // The table starts empty, and one overflow is to make one split.
  growth: { merge: false, loadThreshold: 0 },
  scaleDownDelayMs: 10 * PATIENCE_MS,
  pageBytes: 128,
  // Reports then come together, as they do to a busy coordinator. A simulated one would stop to look at each.
  latencyMs: 0.001,
  syncMs: 1,
};

/** Sent and received together, in a second. */
export interface Traffic {
  messages: number;
  bytes: number;
}

export interface Change {
  decisions: number;
  /** Of decisions, from all coordinators to all nodes. */
  bytes: number;
}

export interface Sizing {
  nodes: number;
  buckets: number;
  decision: { bytes: number; gzipped: number };
  rest: { coordinator: Traffic; node: Traffic; probes: number };
  peers: { node: number; coordinator: number; gateway: number; client: number };
  processorMs: { review: number; decide: number; take: number; map: number };
  mapBytes: number;
  status: { bytes: number; calls: number; processorMs: number };
  changes: { split: Change; failure: Change };
}

/**
 * `nodes` are in use, beside a spare. The last group is half full, so the split needs no new node. With a
 * `basis`, the split and the failure are not run, but scaled from that: a patch is as long in any cluster.
 */
export async function measureCluster(nodes: number, basis?: Sizing): Promise<Sizing> {
  const { groupSize, parity, bucketsPerNode, spares } = SHAPE;
  const buckets = (nodes * bucketsPerNode * groupSize) / (groupSize + parity) - groupSize / 2;
  let sizing: Sizing | undefined;
  await onGrownCluster(
    { ...SHAPE, maxNodes: nodes + spares + 1 },
    { nodes: nodes + spares, buckets },
    async (world) => {
      const client = await world.connect(CLIENT, { direct: true });
      await world.scheduler.sleep(2 * TICK_MS);
      const state = stateOf(world);
      const { status, peers } = await measureUse(world, client);
      const rest = await measureRest(world);
      const computed = await measureComputing(world);
      if (stateOf(world) !== state) throw new Error('the cluster was not at rest');
      const changes = basis
        ? scaled(basis, nodes)
        : { split: await measureSplit(world, client), failure: await measureFailure(world, client) };
      sizing = { nodes, buckets, status, peers, rest, ...computed, changes };
    },
  );
  return required(sizing, 'the figures');
}

function scaled({ changes: { split, failure }, nodes: basisNodes }: Sizing, nodes: number): Sizing['changes'] {
  const scale = ({ decisions, bytes }: Change): Change => ({ decisions, bytes: (bytes * nodes) / basisNodes });
  return { split: scale(split), failure: scale(failure) };
}

/** Half fills every bucket through the client, and asks for the status. */
async function measureUse(world: World, client: Client): Promise<Pick<Sizing, 'status' | 'peers'>> {
  const peers = new Map(world.names.concat(CLIENT).map((name) => [name, new Set<string>()]));
  let calls = 0;
  world.fabric.onMessage = (path, _message, from, to, isRequest) => {
    peers.get(from)?.add(to);
    peers.get(to)?.add(from);
    if (isRequest && from === GATEWAY && path === NodeRpc.inspect.path) calls++;
  };
  await putAll(client, keysByBucket(stateOf(world).tables[0], 'key', BUCKET_RECORDS / 2).flat());
  // Longer than a long poll, so that every peer speaks.
  await world.scheduler.sleep(3 * TICK_MS);
  const before = process.cpuUsage();
  const answer = await client.admin.status();
  const processorMs = usedMsSince(before);
  if (!answer.healthy) throw new Error(`the cluster is not healthy: ${answer.problems[0]}`);
  const of = (name: string): number => peers.get(name)?.size ?? 0;
  const node = Math.max(...world.nodeNames.map(of));
  return {
    status: { bytes: GetStatusResponse.encode(answer).finish().length, calls, processorMs },
    peers: { node, coordinator: of(COORDINATOR), gateway: of(GATEWAY), client: of(CLIENT) },
  };
}

/** For the first coordinator, and for the node with the most messages. */
async function measureRest(world: World): Promise<Sizing['rest']> {
  const routes = [...world.fabric.listeners.values()].flatMap((listener) => [...listener.routes.values()]);
  const methods = new Map(routes.map(({ method }) => [method.path, method]));
  const traffic = new Map(world.names.map((name) => [name, { messages: 0, bytes: 0 }]));
  const perSecond = 1000 / REST_MS;
  // Rounds of probes are too far apart to be counted in a few seconds.
  const roundsMs: number[] = [];
  await world.scheduler.sleep(3 * REST_AFTER_TICKS * TICK_MS);
  world.fabric.onMessage = (path, message, from, to, isRequest) => {
    const { requestType, responseType } = required(methods.get(path), path);
    const { length } = (isRequest ? requestType : responseType).encode(message).finish();
    if (from === COORDINATOR && to === nodeName(0) && path === NodeRpc.watch.path) roundsMs.push(world.scheduler.nowMs);
    for (const end of [traffic.get(from), traffic.get(to)].filter((it) => it !== undefined)) {
      end.messages += perSecond;
      end.bytes += perSecond * length;
    }
  };
  await world.scheduler.sleep(REST_MS);
  world.fabric.onMessage = undefined;
  const of = (name: string): Traffic => required(traffic.get(name), name);
  const [node] = world.nodeNames.map(of).sort((left, right) => right.messages - left.messages);
  return { coordinator: of(COORDINATOR), node, probes: (1000 * world.wantedNodes) / (roundsMs[1] - roundsMs[0]) };
}

/** The simulator gives no process a processor of its own, so these steps are timed apart, on its state and reports. */
async function measureComputing(world: World): Promise<Pick<Sizing, 'decision' | 'processorMs' | 'mapBytes'>> {
  const state = stateOf(world);
  const reports = await inspectAll(world, world.runtimeFor('inspector').network);
  const observations: Observations = {
    reports: new Map(reports.map((report) => [report.process?.id ?? '', report])),
    healthOf: () => ({ kind: 'up', answeredProbe: 1 }),
  };
  const [table] = state.tables;
  const overflow = { tableId: table.id, attempt: table.splitsStarted, child: bucketCount(table) };
  const stored = Decision.encode(world.sign(state)).finish();
  const request = { table: DEFAULT_TABLE, clusterId: '', knownVersion: 0, unreachableAddress: '' };
  const map = (): Uint8Array => LocateResponse.encode(locate(state, request, 0)).finish();
  return {
    decision: { bytes: stored.length, gzipped: gzipSync(stored).length },
    mapBytes: map().length,
    processorMs: {
      review: timed(() => eventsDue(state, observations)),
      decide: timed(() => world.sign(decide(state, { overflow }).state)),
      take: timed(() => allSites(certify(Decision.decode(stored), world.publicKeys).state)),
      map: timed(map),
    },
  };
}

function measureSplit(world: World, client: Client): Promise<Change> {
  const [table] = stateOf(world).tables;
  const keys = keysByBucket(table, 'more', BUCKET_RECORDS / 2 + 1)[table.splitPointer];
  const isDone = ({ splits, tables }: ClusterState): boolean => splits === 1 && tables[0].splits.length === 0;
  return measureChange(world, () => putAll(client, keys), isDone);
}

/** Until the node's buckets are rebuilt and there is a spare again. */
async function measureFailure(world: World, client: Client): Promise<Change> {
  const before = stateOf(world);
  const { node } = dataSite(before.tables[0], 0).placement;
  const isDone = ({ recoveries, nodes }: ClusterState): boolean =>
    recoveries === SHAPE.bucketsPerNode && nodes.length > before.nodes.length;
  const change = await measureChange(world, async () => void world.kill(node), isDone);
  const [[key]] = keysByBucket(before.tables[0], 'key', 1);
  if ((await client.table().get(key))?.toString() !== key) throw new Error(`${key} is lost`);
  return change;
}

async function measureChange(
  world: World,
  cause: () => Promise<unknown>,
  isDone: (state: ClusterState) => boolean,
): Promise<Change> {
  const { version } = stateOf(world);
  let bytes = 0;
  world.fabric.onMessage = (path, message, _from, _to, isRequest) => {
    const isTelling = isRequest && path === NodeRpc.watch.path && (message as WatchRequest).probe === 0;
    if (isTelling) bytes += WatchRequest.encode(message as WatchRequest).finish().length;
  };
  await cause();
  if (!(await world.scheduler.until(() => isDone(stateOf(world)), PATIENCE_MS)))
    throw new Error('a split or a recovery did not end');
  // The last decision is sent once it is stored.
  await world.scheduler.sleep(20);
  world.fabric.onMessage = undefined;
  return { decisions: stateOf(world).version - version, bytes };
}

function stateOf(world: World): ClusterState {
  return required(world.state, 'the state');
}

/** As many keys for each bucket. */
function keysByBucket(table: TableState, prefix: string, count: number): string[][] {
  const keys = Array.from({ length: bucketCount(table) }, (): string[] => []);
  for (let serial = 0, lacking = count * keys.length; lacking > 0; serial++) {
    const key = `${prefix}-${serial}`;
    const found = keys[bucketOf(placementHash(Buffer.from(key), table.hashSeed), table)];
    if (found.length === count) continue;
    found.push(key);
    lacking--;
  }
  return keys;
}

function putAll(client: Client, keys: string[]): Promise<unknown> {
  return Promise.all(keys.map((key) => client.table().put(key, key)));
}

function usedMsSince(before: NodeJS.CpuUsage): number {
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}

function timed(work: () => unknown): number {
  const samples = Array.from({ length: TIMINGS }, () => {
    const before = process.cpuUsage();
    work();
    return usedMsSince(before);
  });
  return median(samples);
}
