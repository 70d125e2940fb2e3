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
  /** None of the node's buckets has had work or trouble for a while. */
  readonly isResting: boolean;
  /** A bucket serves a request or changes, so the node is not resting. */
  noteWork(): void;
  /** Calls the node that holds a placement. */
  call<Request, Response>(peer: Placement, method: Method<Request, Response>, request: Request): Promise<Response>;
  /** A peer fails or refuses: perhaps it is behind, perhaps this node is, perhaps it is down. */
  troubleWith(peer: Placement): void;
  /** Forgets a bucket that has stopped and all that it has in memory, and starts it again from its journal. */
  reload(site: Site, cause: string): void;
  /** Something that the coordinators wait for has happened. */
  reportSoon(): void;
}
