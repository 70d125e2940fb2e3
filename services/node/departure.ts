import { allSites, TICK_MS } from '../../lib/cluster';
import { type ClusterState, Phase } from '../../lib/messages';
import type { Scope } from '../../lib/runtime/scope';
import type { BucketHost } from '../../lib/segment';

/** A node gives up when no bucket has been on the move for this long. */
const PATIENCE_MS = 15_000;
const MAX_WAIT_MS = 10 * 60_000;
const POLL_MS = 50;

/** Waits while the coordinators move a leaving node's buckets away. */
export async function awaitDeparture(
  host: BucketHost,
  scope: Scope,
  isEmpty: () => boolean,
  mayMove: () => boolean,
): Promise<void> {
  const { clock } = host.runtime;
  const endMs = clock.nowMs() + MAX_WAIT_MS;
  for (let movedMs = clock.nowMs(); !isEmpty(); await scope.sleep(POLL_MS)) {
    if (isAnyBucketOnTheMove(host.state)) movedMs = clock.nowMs();
    if (!mayMove() || clock.nowMs() > Math.min(endMs, movedMs + PATIENCE_MS)) return;
  }
  // The new holders ask whether this node has let go, which spares them the wait for its lease.
  await scope.sleep(TICK_MS);
}

/** This node's turn may come after other moves, and after a rebuild in one of its groups. */
function isAnyBucketOnTheMove(state: ClusterState): boolean {
  return allSites(state).some(({ placement }) => placement.phase === Phase.BUILDING);
}
