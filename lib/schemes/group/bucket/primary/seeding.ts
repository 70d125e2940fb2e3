// A5: a primary bucket's part in rebuilding a bucket of the parity file.
import { HOLD_MS, homeOf } from '../../../../cluster';
import type { BucketParts } from '../../../../engine/bucket';
import { HASH_END } from '../../../../engine/storage';
import { yieldTurn } from '../../../../runtime';
import { parityAddressOf } from '../../records';
import { parityFileOf, sliceFrom } from '../files';
import type { ParityFeed } from './parity-feed';
import type { ParityLink } from './parity-link';
import type { Pending } from './pending';
import { updateBetween } from './updates';

/**
 * Sends each record whose group the bucket has, as if it had just been inserted, in order among the writes. The
 * bucket skips the updates of a member that it does not have yet. Ends early if the link's connection does.
 */
export async function seedParity(parts: BucketParts, feed: ParityFeed, link: ParityLink): Promise<void> {
  const { core, rebuilder } = parts;
  const { scope, store, ownership, log } = core;
  const { opening } = link;
  const isOver = (): boolean => link.opening !== opening;
  for (let cursor = 0; cursor < HASH_END && !isOver(); ) {
    const slice = sliceFrom(core, cursor, 4);
    const missing = slice.ranks.filter((rank) => store.soundRecordAt(rank) === undefined);
    if (missing.length > 0) {
      await scope.retry(async () => isOver() || rebuilder.recover(missing, HOLD_MS));
      continue;
    }
    const queued = queueSeeds(parts, feed, link.bucket, slice.ranks);
    cursor = slice.cursor;
    feed.pump();
    await scope.until(() => isOver() || queued.every(({ isDone }) => isDone));
    await scope.guard(yieldTurn(core.host.runtime.clock));
  }
  const { outcomes } = log.ledger;
  const seeded = { outcomes: outcomes.toLists(({ hash }) => ownership.owns(hash)), horizonMs: outcomes.horizonMs };
  // An outcome must not reach the parity file before its write has.
  await core.committed();
  if (isOver()) return;
  link.seeded = seeded;
  feed.pump();
}

function queueSeeds({ core }: BucketParts, feed: ParityFeed, parityBucket: number, ranks: number[]): Pending[] {
  const { store, ownership, log, host } = core;
  const file = parityFileOf(core);
  const queued: Pending[] = [];
  for (const rank of ranks) {
    const record = store.recordAt(rank);
    if (homeOf(file, parityAddressOf(record.groupKey)) !== parityBucket) continue;
    if (!ownership.owns(core.placementHash(record.key))) continue;
    queued.push(feed.queue(updateBetween(core, store.directory.hashAt(rank), undefined, record), log.latest));
  }
  host.metrics.copied(
    'parity',
    queued.reduce((sum, { update }) => sum + update.difference.length, 0),
  );
  return queued;
}
