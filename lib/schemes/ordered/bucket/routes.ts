import type { FeedRequest, Target } from '../../../messages';
import { type Receiver, type Route, routesOf } from '../../../rpc';
import { TreeNodeRpc } from '../../../rpc/services';
import type { TreeBucket } from './tree-bucket';

/** `find` throws UNAVAILABLE unless the node holds a usable copy of exactly that placement. */
export function treeNodeRoutes(find: (target: Target | undefined) => TreeBucket): Route[] {
  return routesOf(TreeNodeRpc, {
    descend: (request) => find(request.envelope?.target).descend(request),
    feed: (sender) => {
      let receiver: Receiver<FeedRequest> | undefined;
      return {
        message: (request) => {
          if (receiver === undefined) receiver = find(request.envelope?.target).accept(request, sender);
          else receiver.message(request);
        },
        end: (error) => receiver?.end(error),
      };
    },
  });
}
