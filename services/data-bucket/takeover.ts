// How a process comes to serve a column: as a new bucket, after a restart, after a move, or in place of a
// lost bucket. In each case it must first find the true end of the log, and outlast whoever served before.
import { LEASE_MS, targetOf } from '../../lib/cluster';
import { required } from '../../lib/errors';
import { Ledger, Phase } from '../../lib/messages';
import { DataBucketRpc, ParityBucketRpc } from '../../lib/rpc/services';
import { yieldTurn } from '../../lib/runtime';
import { readDirectory } from '../../lib/segment';
import { forEachHash } from '../../lib/storage';
import type { BucketCore } from './core';
import type { Link } from './link';
import type { Links } from './links';

/** A large index is built in several turns, so that leases and probes are still answered. */
const RECORDS_PER_TURN = 65_536;

/** Resolves when the bucket may answer requests. `onReconciled` is called once parity can be decoded from. */
export async function takeOver(core: BucketCore, links: Links, onReconciled?: () => void): Promise<void> {
  const { scope, log } = core;
  const startedMs = core.host.runtime.clock.nowMs();
  const earlierLeaseEndMs = await scope.retry(() => reconcile(core, links));
  // Sending the tail rolls the parity buckets that are behind forward. Until then they cannot be decoded from.
  links.startFlowing();
  await scope.until(() => log.ledger.committed === log.ledger.sequence);
  onReconciled?.();

  const { phase, predecessor } = core.site.placement;
  if (phase !== Phase.COMPLETE) await sleepUntil(core, earlierLeaseEndMs);
  else if (predecessor !== '') await outlastPredecessor(core, startedMs + LEASE_MS);
}

/** Adopts the longest log that any copy has. Returns when the leases of earlier holders end. */
export async function reconcile(core: BucketCore, links: Links): Promise<number> {
  const { copy, scope } = core;
  // An open stream is a seal: that peer takes nothing more from any earlier holder.
  const sealed = (): boolean => links.all.every((link) => link.opening !== undefined);
  const hasSource = (): boolean => copy.column.started || links.all.length > 0 || core.site.group.salvaging;
  await scope.until(() => sealed() && hasSource());

  const openings = links.all.map((link) => ({ link, ...required(link.opening, 'the opening') }));
  const longest = openings.filter(({ started }) => started).sort((left, right) => right.sequence - left.sequence)[0];
  if (!copy.column.started) await (longest === undefined ? startOver(core) : adoptColumn(core, longest.link));
  else if (longest !== undefined) {
    const lacking = longest.tail.filter((delta) => delta.sequence > core.log.ledger.sequence);
    // If the tail does not reach back far enough, this copy has lost committed writes; the link will say so.
    for (const delta of lacking[0]?.sequence === core.log.ledger.sequence + 1 ? lacking : []) {
      copy.column.apply(delta);
      copy.journal.append(0, delta);
    }
  }
  if (openings.length === 0) return core.host.runtime.clock.nowMs() + LEASE_MS;
  return Math.max(...openings.map((opening) => opening.earlierLeaseEndMs));
}

/** Takes a lost bucket's ledger and index from parity. The records themselves are decoded later. */
async function adoptColumn(core: BucketCore, { peer }: Link): Promise<void> {
  const { host, site, scope, store, copy } = core;
  const column = site.placement.index;
  const request = { target: targetOf(host.state, site, peer), column, fromRank: 0 };
  const [{ ledger }, directory] = await scope.guard(
    Promise.all([host.call(peer, ParityBucketRpc.readLedger, request), readDirectory(host, site, peer, column)]),
  );
  let pauseAt = RECORDS_PER_TURN;
  copy.column.start(required(ledger, 'the ledger'));
  copy.column.finishSeeding();
  for (const { range, columns } of directory) {
    forEachHash(required(range, 'the range'), columns[0].hashes, (rank, hash) => store.expect(rank, hash));
    if (store.directory.records < pauseAt) continue;
    pauseAt = store.directory.records + RECORDS_PER_TURN;
    await scope.guard(yieldTurn(host.runtime.clock));
  }
}

/** After an accepted loss with no parity left, nothing says which versions or writes there were. */
export function ledgerAfterLoss({ host }: BucketCore): Ledger {
  const nowMs = host.runtime.clock.wallMs();
  // No bucket writes a million records a second for its whole life, so these versions are new.
  return Ledger.create({ lastVersion: nowMs * 1000, horizonMs: nowMs });
}

function startOver(core: BucketCore): void {
  core.copy.column.start(ledgerAfterLoss(core));
  core.copy.column.finishSeeding();
}

/** The node that a bucket was moved from usually answers at once, and then there is no lease to wait for. */
export async function outlastPredecessor(core: BucketCore, leaseEndMs: number): Promise<void> {
  const { host, scope, site } = core;
  const { predecessor: incarnation, epoch } = site.placement;
  const node = host.state.nodes.find((it) => it.incarnation === incarnation);
  const leftMs = (): number => leaseEndMs - host.runtime.clock.nowMs();
  const request = { clusterId: host.state.clusterId, incarnation, version: epoch, donor: undefined };
  let released = false;
  if (node !== undefined) {
    const peer = { ...site.placement, node: node.id };
    scope.run(async () => {
      await scope.retry(async () => leftMs() > 0 && host.call(peer, DataBucketRpc.confirmRelease, request));
      released = true;
      scope.notify();
    });
  }
  while (!released && leftMs() > 0) await scope.within(leftMs(), () => released);
}

/** A timer may fire a little early, and a lease is no place for that. */
export async function sleepUntil({ host, scope }: BucketCore, timeMs: number): Promise<void> {
  const { clock } = host.runtime;
  while (clock.nowMs() < timeMs) await scope.sleep(timeMs - clock.nowMs());
}
