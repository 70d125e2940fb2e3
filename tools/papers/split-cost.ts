// LH* Figure 6: every message of one split, on a whole simulated cluster with one coordinator and no parity.
import { assert } from '../../lib/errors';
import type { NodeReport, WatchRequest } from '../../lib/messages';
import { NodeRpc } from '../../lib/rpc/services';
import { onQuietCluster } from '../../test/sim/quiet';

const CAPACITY = 20;

export interface SplitCost {
  /** From the coordinator to nodes. */
  decisions: number;
  /** From nodes to the coordinator, but for the answers to its probes. */
  reports: number;
  betweenNodes: number;
}

export async function splitCost(nodes: number): Promise<SplitCost> {
  const cost = { decisions: 0, reports: 0, betweenNodes: 0 };
  const shape = { coordinators: 1, parity: 0, bucketRecords: CAPACITY, bucketsPerNode: 1, pageBytes: 1024 };
  await onQuietCluster({ ...shape, maxNodes: nodes, spares: nodes - 2, scaleDownDelayMs: 1e9 }, async (stage) => {
    const { world, client } = stage;
    // This leaves a free node for the child. Starting one would take further decisions.
    await client.admin.createTable('passing', { parity: 0 });
    await stage.healthy();
    await client.admin.dropTable('passing');
    await Promise.all(Array.from({ length: CAPACITY }, (_, key) => client.table().put(`key-${key}`, 'value')));
    assert(await world.scheduler.until(() => world.state?.nodes.length === nodes, 30_000), `there are ${nodes} nodes`);
    await stage.healthy();
    const probes = new Map<string, number>();
    const isNode = (name: string): boolean => name.startsWith('node');
    world.fabric.onMessage = (path, message, from, to) => {
      if (isNode(from) && isNode(to)) cost.betweenNodes++;
      if (path !== NodeRpc.watch.path) return;
      const { probe } = message as WatchRequest | NodeReport;
      if (!isNode(from)) cost.decisions += Number(probe === 0);
      // An unasked report repeats the number of the last probe.
      else if (probes.get(from) === probe) cost.reports++;
      else probes.set(from, probe);
    };
    await world.scheduler.until(() => probes.size === nodes, 5000);
    await client.table().put('one more', 'value');
    const hasEnded = (): boolean => world.state?.splits === 1 && world.state.tables[0].splits.length === 0;
    assert(await world.scheduler.until(hasEnded, 5000, 1), 'the bucket splits');
    await world.scheduler.sleep(20);
    world.fabric.onMessage = undefined;
  });
  return cost;
}
