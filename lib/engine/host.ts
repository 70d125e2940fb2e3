import type { Site } from '../cluster';
import type { ClusterState, Placement } from '../messages';
import type { Method } from '../rpc';
import type { Runtime } from '../runtime';
import type { BucketMetrics } from './metrics';

/** What a node offers to the buckets that it hosts. */
export interface BucketHost {
  readonly runtime: Runtime;
  readonly metrics: BucketMetrics;
  /** The decision that the node obeys. */
  readonly state: ClusterState;
  /** The node's buckets have reached its memory budget. */
  readonly isFull: boolean;
  /** Calls the node that holds a placement. */
  call<Request, Response>(peer: Placement, method: Method<Request, Response>, request: Request): Promise<Response>;
  /** A peer fails or refuses: perhaps it is behind, perhaps this node is, perhaps it is down. */
  troubleWith(peer: Placement): void;
  /** Whether the rest of the table could give back all that a bucket holds. */
  canRebuild(site: Site): boolean;
  /** Something that the coordinators wait for has happened. */
  reportSoon(): void;
}
