// A cluster that starts large. Each split sends the whole state to every node, so growing one would take hours.

import { addOwner, CALL_TIMEOUT_MS, STATE_FORMAT } from '../../lib/cluster';
import { assert, required } from '../../lib/errors';
import { loadHashing } from '../../lib/hash';
import { DEFAULT_TABLE } from '../../lib/limits';
import { ClusterState, Decision, type NodeRecord, type NodeReport } from '../../lib/messages';
import { Placer } from '../../lib/planning/placer';
import { addPosition } from '../../lib/planning/positions';
import type { Network } from '../../lib/rpc';
import { NodeRpc } from '../../lib/rpc/services';
import { resolveTableOptions } from '../../lib/schemes';
import { FileStateStore } from '../../services/coordinator';
import { LATEST_RULES } from '../../services/coordinator/machine';
import { Dice } from './machine/dice';
import { Scheduler } from './machine/scheduler';
import type { Shape } from './shape';
import { STORE_DIRECTORY, World } from './world';

/** What growth would have used up, at three decisions a split. Versions take more bytes as they rise. */
const DECISIONS_PER_BUCKET = 3;

/** Runs a story on `nodes` nodes, spares included, with one table of empty buckets that the shipped placer has placed. */
export async function onGrownCluster(
  shape: Shape,
  { nodes, buckets }: { nodes: number; buckets: number },
  story: (world: World) => Promise<void>,
): Promise<void> {
  await loadHashing();
  const scheduler = new Scheduler();
  const world = new World(scheduler, new Dice(1), shape, () => {});
  await scheduler.run(async () => {
    const coordinatorStarts = world.coordinators.map((name) => world.kill(name));
    world.wantedNodes = nodes;
    world.startMissing();
    await scheduler.sleep(1);
    const { network, clock } = world.runtimeFor('founder');
    const records = (await inspectAll(world, network)).map(recordOf);
    const decision = world.sign(grownState(shape, records, buckets));
    const store = new FileStateStore(world.storeVolume.mount(clock), STORE_DIRECTORY);
    await store.swap((await store.load()).revision, Decision.encode(decision).finish());
    for (const start of coordinatorStarts) start();
    await story(world);
  }, 20_000_000);
}

export function inspectAll(world: World, network: Network): Promise<NodeReport[]> {
  const request = { decision: undefined, knownVersion: Number.MAX_SAFE_INTEGER };
  const listening = [...world.fabric.listeners].filter(([, { process }]) => world.node(process.name) !== undefined);
  return Promise.all(
    listening.map(async ([address]) => {
      const { report } = await network.call(address, NodeRpc.inspect, request, { timeoutMs: CALL_TIMEOUT_MS });
      return required(report, 'the report');
    }),
  );
}

function recordOf({ process, incarnation, machine, zone }: NodeReport): NodeRecord {
  const { id, instance, address } = required(process, 'the process');
  const health = { up: true, draining: false, crowded: false, returning: false };
  return { id, incarnation, instance, address, machine, zone, ...health };
}

function grownState(shape: Shape, nodes: NodeRecord[], buckets: number): ClusterState {
  const { spares, bucketsPerNode, maxNodes, maxMoves, groupSize, parity, bucketRecords, pageBytes } = shape;
  const options = resolveTableOptions({ groupSize, parity, bucketRecords, ...shape.growth });
  const state = ClusterState.create({
    format: STATE_FORMAT,
    clusterId: '0123456789abcdef',
    version: 1,
    settings: { spares, bucketsPerNode, minNodes: 1, maxNodes, maxMoves },
    nodes,
    wantedNodes: nodes.length,
    tables: [{ id: 1, name: DEFAULT_TABLE, options, hashSeed: 1, pageBytes }],
  });
  const [table] = state.tables;
  const placer = new Placer(state, LATEST_RULES);
  for (let bucket = 0; bucket < buckets; bucket++) {
    state.version += DECISIONS_PER_BUCKET;
    assert(addPosition({ state, placer, table }, bucket, 'new table'), 'the nodes have room for the buckets');
    if (bucket > 0) addOwner(table, bucket);
  }
  return state;
}
