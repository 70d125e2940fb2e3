// The buckets of the scheme "ordered". A bucket is a server of two highly available trees, and holds up to two *leaves*.
// Each leaf is on two buckets, its *buddies*. Either takes writes, the highest version wins, and a delete leaves a
// *tombstone*. Buddies send each other their writes, and make up for lost ones by *passes*. There are no leases.
import { callsTo, type SchemeBuckets } from '../../../engine';
import { routesOf } from '../../../rpc';
import { TreeNodeRpc } from '../../../rpc/services';
import { TreeBucket } from './tree-bucket';

export const ORDERED_BUCKETS: SchemeBuckets = {
  // A follower is filled by passes, like any other holder of the keys.
  create: (placed) => new TreeBucket(placed),

  routes(find) {
    const { unary, stream } = callsTo(TreeBucket, find);
    return routesOf(TreeNodeRpc, {
      descend: unary((bucket, request) => bucket.ladder.fromNode(request)),
      feed: stream((bucket, opening, sender) => bucket.incoming.accept(opening, sender)),
    });
  },
};
