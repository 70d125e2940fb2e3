import type { Site } from '../../cluster';
import type { BucketReport, CheckResponse, ClusterState, Placement } from '../../messages';
import type { Method } from '../../rpc';
import type { Runtime } from '../../runtime';
import type { Journal, Pace } from '../journal';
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
  /** Something that the coordinators wait for has happened. */
  reportSoon(): void;
}

/** One placement of a bucket, from the decision that makes it to the one that ends it. */
export interface HostedBucket {
  readonly site: Site;
  readonly journal: Journal;
  /** Called for each later decision that keeps the placement. */
  update(site: Site): void;
  tick(): void;
  report(): Partial<BucketReport>;
  /** Checks a part of the bucket, and after the last part its journal. */
  check?(fromRank: number, repair: boolean, pace: Pace): Promise<CheckResponse>;
  close(): void;
}

/** How much of a bucket is copied or checked at a time. */
export function sliceBytesOf({ table }: Site): number {
  return 16 * table.pageBytes;
}

/** The last step of a check. */
export async function checkJournal(journal: Journal, repair: boolean, pace: Pace): Promise<CheckResponse> {
  const damaged = await journal.isDamaged(pace);
  if (damaged && repair) await journal.checkpoint();
  return { bytesChecked: 0, damaged: Number(damaged), repaired: Number(damaged && repair), nextRank: 0, done: true };
}

export const FULL_SPEED: Pace = async () => {};
