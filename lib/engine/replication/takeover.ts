// How a process comes to serve a column: as a new bucket, after a restart, after a move, or in place of a
// lost bucket. In each case it must first find the true end of the log, and outlast whoever served before.

import { isReinstated, LEASE_MS } from '../../cluster';
import { required } from '../../errors';
import { Ledger, Phase } from '../../messages';
import { DataBucketRpc } from '../../rpc/services';
import { forEachChange, versionAfterLoss } from '../column';
import type { Basics, DataBucket } from '../data-bucket';
import { StoredRecord } from '../storage';
import type { Link } from './link';
import type { Links } from './links';

/** How long a bucket that has its records keeps reads waiting for the end of its log to be committed. */
const TAIL_PATIENCE_MS = 1000;

type Taker = Basics & Pick<DataBucket, 'copy' | 'log'>;

/** What a copy said when its stream opened. */
export type Opening = NonNullable<Link['opening']> & { link: Link };

/**
 * Opens the streams to all copies, which *seals* them: none takes anything more from an earlier holder. Returns what
 * they said, the one with the longest log first. `mayGoOn` is a further condition to wait for.
 */
export async function sealCopies({ scope }: Taker, links: Links, mayGoOn = (): boolean => true): Promise<Opening[]> {
  await scope.until(() => links.all.every((link) => link.opening !== undefined) && mayGoOn());
  return links.all
    .map((link) => ({ link, ...required(link.opening, 'the opening') }))
    .sort((left, right) => Number(right.started) - Number(left.started) || right.sequence - left.sequence);
}

/** For a bucket with records of its own: takes the deltas that a copy has, and its own journal had not got. */
export function adoptTail({ copy, log }: Taker, [longest]: Opening[]): void {
  const lacking = longest?.started ? longest.tail.filter((delta) => delta.sequence > log.ledger.sequence) : [];
  // What the journal had counts by itself, should the disk have no room for these.
  if (lacking.length > 0) log.awaitDisk();
  // If the tail does not reach back far enough, this copy has lost committed writes; the link will say so.
  for (const delta of lacking[0]?.sequence === log.ledger.sequence + 1 ? lacking : []) {
    copy.column.apply(delta);
    copy.journal.append(0, delta);
  }
}

/** When the leases that these copies have given to earlier holders end. */
export function earlierLeaseEndOf({ clock }: Taker, openings: Opening[]): number {
  if (openings.length === 0) return clock.nowMs() + LEASE_MS;
  return Math.max(...openings.map((opening) => opening.earlierLeaseEndMs));
}

/**
 * Waits until the log is committed to its end. A full disk can keep it from that for good. A whole bucket then goes
 * on as it did before its restart: only the keys that those deltas have changed wait for them.
 */
export async function settleTail(bucket: Taker): Promise<void> {
  const { scope, log } = bucket;
  if (!bucket.isComplete) return bucket.committed();
  if (await scope.within(TAIL_PATIENCE_MS, () => log.isCommitted)) return;
  for (const delta of log.ledger.deltasAfter(log.ledger.committed)) {
    forEachChange(delta, (_rank, indexHash, offset) => {
      // The difference that frees a slot is the record that was in it.
      log.markPending(indexHash || bucket.indexHashOf(new StoredRecord(delta.differences, offset).key));
    });
  }
}

/** `earlierLeaseEndMs` is when the lease of a holder that has been sealed out ends. */
export async function outlastEarlierHolder(bucket: Taker, startedMs: number, earlierLeaseEndMs: number): Promise<void> {
  const { placement } = bucket.site;
  if (placement.phase !== Phase.COMPLETE || isReinstated(placement)) await sleepUntil(bucket, earlierLeaseEndMs);
  else if (placement.predecessor !== '') await outlastPredecessor(bucket, startedMs + LEASE_MS);
}

/** After an accepted loss with no parity left, nothing says which versions or writes there were. */
export function ledgerAfterLoss({ host }: Taker): Ledger {
  const nowMs = host.runtime.clock.wallMs();
  return Ledger.create({ lastVersion: versionAfterLoss(nowMs, host.state.version), horizonMs: nowMs });
}

/** The node that a bucket was moved from usually answers at once, and then there is no lease to wait for. */
async function outlastPredecessor(bucket: Taker, leaseEndMs: number): Promise<void> {
  const { host, scope, site } = bucket;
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
async function sleepUntil({ clock, scope }: Taker, timeMs: number): Promise<void> {
  while (clock.nowMs() < timeMs) await scope.sleep(timeMs - clock.nowMs());
}
