// A cluster with unequal tables that grows, loses nodes and gains machines, and must end up even.
// usage: node dist/test/sim/large-cluster.js [NODES]
import { dataSite, homeOf, type Reports, tableNamed } from '../../lib/cluster';
import { assert, required } from '../../lib/errors';
import { placementHash } from '../../lib/hash';
import type { ClusterState } from '../../lib/messages';
import { checkComesToRest, checkMoves } from './checkers/balance';
import { checkPlacement } from './checkers/placement';
import { onQuietCluster, type Stage } from './quiet';
import type { World } from './world';

const MOST_OVER_MEAN = 1.25;
/** Enough that a node's share of the writes is more than the busiest parity bucket takes, which no placement can divide. */
const BUCKETS_PER_NODE = 8;
const PATIENCE_MS = 900_000;

/** `buckets` is for each node of the cluster's final size. */
const TABLES = [
  { name: 'sessions', buckets: 2.6, valueBytes: 100, options: { groupSize: 4, parity: 1, bucketRecords: 40 } },
  { name: 'pages', buckets: 1.2, valueBytes: 700, options: { groupSize: 4, parity: 2, bucketRecords: 30 } },
  { name: 'flags', buckets: 0.8, valueBytes: 10, options: { groupSize: 2, parity: 1, bucketRecords: 20 } },
];

/** The fullest node over the mean of the nodes in use. */
export interface Evenness {
  nodes: number;
  bytes: number;
  writes: number;
}

export async function runLargeCluster(nodes: number, say: (line: string) => void = () => {}): Promise<Evenness> {
  const shape = { coordinators: 1, bucketsPerNode: BUCKETS_PER_NODE, maxNodes: nodes + 1, pageBytes: 64 };
  let evenness: Evenness | undefined;
  const story = async (stage: Stage): Promise<void> => {
    const { world } = stage;
    let before: ClusterState | undefined;
    world.onDecision = (state) => {
      checkPlacement(state, before);
      checkMoves(state);
      before = state;
    };
    await grow(stage, nodes);
    say(`grown to ${world.wantedNodes} nodes`);
    for (const node of ['node-1', 'node-4', 'node-7']) await lose(stage, node);
    say('three nodes lost and rebuilt');
    addMachines(world, nodes + 1);
    await world.scheduler.until(() => world.state?.nodes.length === nodes + 1, PATIENCE_MS, 500);
    const reports = await checkComesToRest(world, PATIENCE_MS);
    evenness = measure(required(world.state, 'the state'), reports, nodes);
    await checkStaysAtRest(world);
    await checkRecords(stage, nodes);
  };
  await onQuietCluster(
    { ...shape, machines: Math.max(6, Math.round(nodes / 10)), scaleDownDelayMs: 20_000 },
    story,
    1,
    Infinity,
  );
  return required(evenness, 'the result');
}

function keysOf({ buckets, options }: (typeof TABLES)[number], nodes: number): string[] {
  const records = Math.round(0.7 * buckets * nodes * options.bucketRecords);
  return Array.from({ length: records }, (_, number) => `key-${number}`);
}

async function grow(stage: Stage, nodes: number): Promise<void> {
  const { client } = stage;
  for (const { name, options } of TABLES) await client.admin.createTable(name, { ...options, concurrentSplits: 8 });
  await untilHealthy(stage);
  const load = async (it: (typeof TABLES)[number]): Promise<void> => {
    const [table, keys] = [client.table(it.name), keysOf(it, nodes)];
    while (keys.length > 0)
      await Promise.all(keys.splice(0, 200).map((key) => table.put(key, key.padEnd(it.valueBytes))));
  };
  await Promise.all(TABLES.map(load));
  await untilHealthy(stage);
}

async function lose(stage: Stage, node: string): Promise<void> {
  const { world } = stage;
  const restart = world.kill(node);
  await world.scheduler.sleep(5000);
  restart();
  await untilHealthy(stage);
}

/** Each new node is on a machine of its own. */
function addMachines(world: World, nodes: number): void {
  Object.assign(world.shape, { minNodes: nodes, machines: undefined });
  for (const name of world.coordinators) world.kill(name)();
}

async function untilHealthy({ world, client }: Stage): Promise<void> {
  const isHealthy = async (): Promise<boolean> => (await client.admin.status()).healthy;
  assert(await world.scheduler.until(isHealthy, PATIENCE_MS, 1000), 'the cluster becomes healthy');
}

async function checkStaysAtRest(world: World): Promise<void> {
  const version = world.state?.version;
  await world.scheduler.sleep(world.shape.scaleDownDelayMs + 10_000);
  assert(world.state?.version === version, 'nothing more is decided');
}

async function checkRecords({ client }: Stage, nodes: number): Promise<void> {
  for (const it of TABLES) {
    const keys = new Set(keysOf(it, nodes));
    for await (const { key, value } of client.table(it.name).scan())
      assert(keys.delete(String(key)) && String(value) === String(key).padEnd(it.valueBytes), `${key} is right`);
    assert(keys.size === 0, `table ${it.name} has all its keys`);
  }
}

/** The writes are those that each node takes if every key is written once: at its home, and at each parity bucket. */
function measure(state: ClusterState, reports: Reports, nodes: number): Evenness {
  const writes = new Map<string, number>();
  for (const it of TABLES) {
    const table = required(tableNamed(state, it.name), 'the table');
    for (const key of keysOf(it, nodes)) {
      const { placement, group } = dataSite(table, homeOf(table, placementHash(Buffer.from(key), table.hashSeed)));
      for (const { node } of [placement, ...group.parity]) writes.set(node, (writes.get(node) ?? 0) + 1);
    }
  }
  const inUse = [...reports].filter(([, { buckets }]) => buckets.length > 0);
  const overMean = (values: number[]): number => (Math.max(...values) * values.length) / sum(values);
  return {
    nodes: inUse.length,
    bytes: overMean(inUse.map(([, { buckets }]) => sum(buckets.map(({ bytes }) => bytes)))),
    writes: overMean(inUse.map(([id]) => writes.get(id) ?? 0)),
  };
}

const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

if (require.main === module) {
  void runLargeCluster(Number(process.argv[2] ?? 100), console.log).then(({ nodes, bytes, writes }) => {
    console.log(
      `the fullest of ${nodes} nodes has ${bytes.toFixed(2)} of the mean bytes, and ${writes.toFixed(2)} of the writes`,
    );
    process.exit(Math.max(bytes, writes) <= MOST_OVER_MEAN ? 0 : 1);
  });
}
