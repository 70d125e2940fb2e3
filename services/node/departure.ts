import { TICK_MS } from '../../lib/cluster';
import { Phase } from '../../lib/messages';
import type { Clock } from '../../lib/runtime';
import type { Scope } from '../../lib/runtime/scope';
import type { HostedBucket } from '../../lib/segment';

/** A node gives up when none of its buckets has been on the move for this long. */
const PATIENCE_MS = 15_000;
const MAX_WAIT_MS = 10 * 60_000;
const POLL_MS = 50;

/** Waits while the coordinators move a leaving node's buckets away. */
export async function awaitDeparture(
  clock: Clock,
  scope: Scope,
  buckets: () => HostedBucket[],
  mayMove: () => boolean,
): Promise<void> {
  const endMs = clock.nowMs() + MAX_WAIT_MS;
  for (let movedMs = clock.nowMs(); buckets().length > 0; await scope.sleep(POLL_MS)) {
    if (buckets().some(isOnTheMove)) movedMs = clock.nowMs();
    if (!mayMove() || clock.nowMs() > Math.min(endMs, movedMs + PATIENCE_MS)) return;
  }
  // The new holders ask whether this node has let go, which spares them the wait for its lease.
  await scope.sleep(TICK_MS);
}

function isOnTheMove({ site: { group } }: HostedBucket): boolean {
  return [...group.followers, ...group.parity].some(({ phase }) => phase === Phase.BUILDING);
}
