import type { ClusterState, GetStatusResponse } from '../../lib/messages';
import type { Cluster } from '../support/cluster';
import { childrenOf } from '../support/processes';
import { signalAll } from './harness';
import { storedState } from './inspect';

/** Buckets of megabytes take long enough to copy for a kill to fall in between. */
export const LARGE = { maxValueBytes: 64 * 1024 };
export const MAX_ATTEMPTS = 5;

export const everyProcess = ({ pid }: Cluster) => [pid, ...childrenOf(pid)].map((it) => ({ pid: it }));

/**
 * Stops every process at a moment when the status shows `isUnderWay`, and the store, read while nothing runs,
 * confirms it. Returns that status, or undefined if the work ended first.
 */
export async function freezeDuring(
  cluster: Cluster,
  isUnderWay: (status: GetStatusResponse) => boolean,
  isStored: (state: ClusterState) => boolean,
  isOver: (status: GetStatusResponse) => boolean,
): Promise<GetStatusResponse | undefined> {
  for (const deadlineMs = performance.now() + 60_000; performance.now() < deadlineMs; ) {
    // Listed beforehand, since that takes time.
    const processes = everyProcess(cluster);
    const status = await cluster.status();
    if (isUnderWay(status)) {
      signalAll(processes, 'SIGSTOP');
      if (isStored(storedState(cluster.dir))) return status;
      signalAll(processes, 'SIGCONT');
    }
    if (isOver(status)) break;
  }
  return undefined;
}
