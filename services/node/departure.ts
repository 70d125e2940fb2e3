import { allSites, redundancyOf, TICK_MS } from '../../lib/cluster';
import type { Bucket, BucketHost } from '../../lib/engine';
import { type ClusterState, Phase } from '../../lib/messages';
import type { Scope } from '../../lib/runtime/scope';

/** A node gives up when no bucket has been on the move for this long. */
const PATIENCE_MS = 15_000;
/** One coordinator's restart may hide a second for a moment. */
const UNWATCHED_MS = 2000;
const MAX_WAIT_MS = 10 * 60_000;
const POLL_MS = 50;

/** Waits while the coordinators move a leaving node's buckets away. */
export async function awaitDeparture(
  host: BucketHost,
  scope: Scope,
  buckets: () => Bucket[],
  mayMove: () => boolean,
): Promise<void> {
  const { clock } = host.runtime;
  const endMs = clock.nowMs() + MAX_WAIT_MS;
  let [busyMs, watchedMs] = [clock.nowMs(), clock.nowMs()];
  for (; buckets().length > 0; await scope.sleep(POLL_MS)) {
    const nowMs = clock.nowMs();
    if (isAnyBucketOnTheMove(host.state) || buckets().some((bucket) => isLastResort(host.state, bucket)))
      busyMs = nowMs;
    if (mayMove()) watchedMs = nowMs;
    if (nowMs > Math.min(endMs, busyMs + PATIENCE_MS, watchedMs + UNWATCHED_MS)) return;
  }
  // The coordinators hear that this stop is planned. The new holders ask whether this node has let go, which spares
  // them the wait for its lease.
  await scope.sleep(TICK_MS);
}

/** Its group has losses already, and one more would be past its parity. */
function isLastResort(state: ClusterState, { site: { table, group } }: Bucket): boolean {
  return redundancyOf(table).isAtLimit(state, table, group);
}

/** This node's turn may come after other moves, and after a rebuild in one of its groups. */
function isAnyBucketOnTheMove(state: ClusterState): boolean {
  return allSites(state).some(({ placement }) => placement.phase === Phase.BUILDING);
}
