// How a process comes to serve a column: as a new bucket, after a restart, after a move, or in place of a
// lost bucket. In each case it must first find the true end of the log, and outlast whoever served before.
import { isReinstated, LEASE_MS, targetOf } from '../../cluster';
import { required, unavailable } from '../../errors';
import { Ledger, Phase } from '../../messages';
import { DataBucketRpc, ParityBucketRpc } from '../../rpc/services';
import { yieldTurn } from '../../runtime';
import { forEachChange, versionAfterLoss } from '../column';
import { readDirectory } from '../host';
import { forEachHash, StoredRecord } from '../storage';
import type { BucketCore } from './core';
import type { Link } from './link';
import type { Links } from './links';

/** A large index is built in several turns, so that leases and probes are still answered. */
const RECORDS_PER_TURN = 65_536;

/** How long a bucket that has its records keeps reads waiting for the end of its log to be committed. */
const TAIL_PATIENCE_MS = 1000;

export interface TakeoverListener {
  /** The bucket knows its log, and has changed nothing yet. */
  adopted(): void;
  /** Parity can be decoded from. */
  reconciled(): void;
}

/** Resolves when the bucket may answer requests. */
export async function takeOver(core: BucketCore, links: Links, listener?: TakeoverListener): Promise<void> {
  const startedMs = core.host.runtime.clock.nowMs();
  const earlierLeaseEndMs = await core.scope.retry(() => reconcile(core, links));
  listener?.adopted();
  core.host.reportSoon();
  // Sending the tail rolls the parity buckets that are behind forward. Until then they cannot be decoded from.
  links.startFlowing();
  await settleTail(core);
  listener?.reconciled();
  await outlastEarlierHolder(core, startedMs, earlierLeaseEndMs);
}

/**
 * Waits until the log is committed to its end. A full disk can keep it from that for good. A whole bucket then goes
 * on as it did before its restart: only the keys that those deltas have changed wait for them.
 */
export async function settleTail(core: BucketCore): Promise<void> {
  const { scope, log } = core;
  if (core.site.placement.phase !== Phase.COMPLETE) return core.committed();
  if (await scope.within(TAIL_PATIENCE_MS, () => log.ledger.committed === log.latest)) return;
  for (const delta of log.ledger.deltasAfter(log.ledger.committed)) {
    forEachChange(delta, (_rank, hash, offset) => {
      // The difference that frees a slot is the record that was in it.
      log.markPending(hash || core.indexHash(new StoredRecord(delta.differences, offset).key));
    });
  }
}

/** `earlierLeaseEndMs` is when the lease of a holder that has been sealed out ends. */
export async function outlastEarlierHolder(
  core: BucketCore,
  startedMs: number,
  earlierLeaseEndMs: number,
): Promise<void> {
  const { placement } = core.site;
  if (placement.phase !== Phase.COMPLETE || isReinstated(placement)) await sleepUntil(core, earlierLeaseEndMs);
  else if (placement.predecessor !== '') await outlastPredecessor(core, startedMs + LEASE_MS);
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
  if (!copy.column.started) await (longest === undefined ? startOver(core) : adoptColumn(core, links, longest.link));
  else if (longest !== undefined) {
    const lacking = longest.tail.filter((delta) => delta.sequence > core.log.ledger.sequence);
    // What the journal had counts by itself, should the disk have no room for these.
    if (lacking.length > 0) core.log.awaitDisk();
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
async function adoptColumn(core: BucketCore, links: Links, source: Link): Promise<void> {
  const { peer } = source;
  const { host, site, scope, store, copy } = core;
  const column = site.placement.index;
  const request = { target: targetOf(host.state, site, peer), column, fromRank: 0 };
  const [{ ledger }, directory] = await scope.guard(
    Promise.all([host.call(peer, ParityBucketRpc.readLedger, request), readDirectory(host, site, peer, column)]),
  );
  // The bucket may have told the coordinators meanwhile that it has no parity to take a log from.
  if (!links.all.includes(source)) throw unavailable(`${peer.node} has been dropped`);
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
  return Ledger.create({ lastVersion: versionAfterLoss(nowMs, host.state.version), horizonMs: nowMs });
}

function startOver(core: BucketCore): void {
  core.copy.column.start(ledgerAfterLoss(core));
  core.copy.column.finishSeeding();
}

/** The node that a bucket was moved from usually answers at once, and then there is no lease to wait for. */
async function outlastPredecessor(core: BucketCore, leaseEndMs: number): Promise<void> {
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
async function sleepUntil({ host, scope }: BucketCore, timeMs: number): Promise<void> {
  const { clock } = host.runtime;
  while (clock.nowMs() < timeMs) await scope.sleep(timeMs - clock.nowMs());
}
