// A5: a primary bucket's part in rebuilding a bucket of the parity file.

import { homeOf } from '../../../../cluster';
import { HASH_END } from '../../../../engine/storage';
import { parityAddressOf } from '../../records';
import { parityFileOf, sliceFrom, type Uses } from '../files';
import type { ParityLink } from './parity-link';
import type { Pending } from './pending';
import type { UpdateQueue } from './update-queue';
import { updateBetween } from './updates';

/**
 * Sends each record whose group the bucket has, as if it had just been inserted, in order among the writes. The
 * bucket skips the updates of a member that it does not have yet. Ends early if the link's connection does.
 */
export async function seedParity(
  bucket: Uses<'log' | 'ownership' | 'rebuilder' | 'store'>,
  updates: UpdateQueue,
  link: ParityLink,
): Promise<void> {
  const { scope, store, ownership, log, rebuilder } = bucket;
  const { opening } = link;
  const isOver = (): boolean => link.opening !== opening;
  for (let cursor = 0; cursor < HASH_END && !isOver(); ) {
    const slice = sliceFrom(bucket, cursor, 4);
    const missing = slice.ranks.filter((rank) => store.soundRecordAt(rank) === undefined);
    if (missing.length > 0) {
      await scope.retry(async () => isOver() || rebuilder.recover(missing));
      continue;
    }
    const queued = queueSeeds(bucket, updates, link.parityBucket, slice.ranks);
    cursor = slice.cursor;
    updates.pump();
    await scope.until(() => isOver() || queued.every(({ isDone }) => isDone));
    await bucket.yieldTurn();
  }
  const { outcomes } = log.ledger;
  const seeded = {
    outcomes: outcomes.toLists(({ placementHash }) => ownership.owns(placementHash)),
    horizonMs: outcomes.horizonMs,
  };
  // An outcome must not reach the parity file before its write has.
  await bucket.committed();
  if (isOver()) return;
  link.seeded = seeded;
  updates.pump();
}

function queueSeeds(
  bucket: Uses<'log' | 'ownership' | 'store'>,
  updates: UpdateQueue,
  parityBucket: number,
  ranks: number[],
): Pending[] {
  const { store, ownership, log, host } = bucket;
  const file = parityFileOf(bucket);
  const queued: Pending[] = [];
  for (const rank of ranks) {
    const record = store.recordAt(rank);
    if (homeOf(file, parityAddressOf(record.groupKey)) !== parityBucket) continue;
    if (!ownership.owns(bucket.ownership.hashOf(record.key))) continue;
    queued.push(updates.queue(updateBetween(bucket, store.directory.hashAt(rank), undefined, record), log.latest));
  }
  host.metrics.copied(
    'parity',
    queued.reduce((sum, { update }) => sum + update.difference.length, 0),
  );
  return queued;
}
