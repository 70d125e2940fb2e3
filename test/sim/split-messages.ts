// Counts the coordinators' messages for one split, to set beside Sapiecha and Łukawski's 3, 7 and 10.
import type { Fault, WatchRequest } from '../../lib/messages';
import { CoordinatorRpc, NodeRpc } from '../../lib/rpc/services';
import { onQuietCluster } from './quiet';

export interface SplitMessages {
  decisions: number;
  /** That the parent's node sent unasked, to all replicas together. */
  reports: number;
  /** Requests for a vote, and their answers. */
  votes: number;
  /** Decisions sent to the parent's node. Every other node gets as many. */
  commands: number;
}

/** With `Fault.WRONG`, a replica is wrong from the start. */
export async function countSplitMessages(coordinators: number, fault?: Fault): Promise<SplitMessages> {
  const counted = { decisions: 0, reports: 0, votes: 0, commands: 0 };
  await onQuietCluster({ coordinators, spares: 0, maxNodes: 3, groupSize: 1, latencyMs: 0.2 }, async (stage) => {
    const { world, client, healthy } = stage;
    await Promise.all(Array.from({ length: 20 }, (_, key) => client.table().put(`key-${key}`, 'value')));
    const before = await healthy();
    const parent = before.tables[0].buckets[0].node;
    if (fault !== undefined) await client.admin.injectFault(`coordinator-${1 + (before.version % 2)}`, fault);
    let asked = 0;
    world.fabric.onMessage = (path, message, from, to) => {
      if (path === CoordinatorRpc.vote.path) counted.votes++;
      if (path !== NodeRpc.watch.path) return;
      const request = message as WatchRequest;
      if (to === parent && (request.decision ?? request.patch) !== undefined) counted.commands++;
      if (to === parent && request.probe > 0) asked++;
      if (from === parent) counted.reports++;
    };
    await client.table().put('one more', 'value');
    await world.scheduler.until(() => world.state?.splits === 1 && world.state.tables[0].splits.length === 0, 5000, 1);
    await world.scheduler.sleep(5);
    world.fabric.onMessage = undefined;
    counted.reports -= asked;
    counted.decisions = (world.state?.version ?? 0) - before.version;
  });
  return counted;
}
