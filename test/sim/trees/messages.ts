// Counts messages as Lemma 4.2 does: one for each operation on each edge, however the streams batch them.
import type {
  DescendRequest,
  DescendResponse,
  ExecuteRequest,
  ExecuteResponse,
  FeedRequest,
  WatchRequest,
} from '../../../lib/messages';
import { CoordinatorRpc, DirectRpc, NodeRpc, TreeNodeRpc } from '../../../lib/rpc/services';
import type { World } from '../world';

/** A request and its answer, and for a split the request, the grant and the new leaf's keys. */
export function leastInOneTree(operations: number, splits: number): number {
  return 2 * operations + 3 * splits;
}

/** Acknowledgements and heartbeats, which make up the paper's reliable channel, are left out, and so are scans. */
export function countMessages(world: World): { messages: number } {
  const count = { messages: 0 };
  world.fabric.onMessage = (path, message, _from, _to, isRequest) => {
    count.messages += isRequest ? inRequest(path, message) : inResponse(path, message);
  };
  return count;
}

function inRequest(path: string, message: unknown): number {
  if (path === DirectRpc.execute.path) return (message as ExecuteRequest).batches.flatMap((it) => it.operations).length;
  if (path === TreeNodeRpc.descend.path) return (message as DescendRequest).batch?.operations.length ?? 0;
  if (path === NodeRpc.watch.path) return Number((message as WatchRequest).probe === 0);
  if (path !== TreeNodeRpc.feed.path) return Number(path === CoordinatorRpc.vote.path);
  // A write travels in its cross message, and the keys of a leaf in one message however many slices they take.
  const { records, crosses, passEnd } = message as FeedRequest;
  return Math.max(records.length, crosses.flatMap((it) => it.sequences).length) + Number(passEnd !== undefined);
}

function inResponse(path: string, message: unknown): number {
  const hasResults = path === DirectRpc.execute.path || path === TreeNodeRpc.descend.path;
  return hasResults
    ? (message as ExecuteResponse | DescendResponse).results.length
    : Number(path === CoordinatorRpc.vote.path);
}
