// A4, steps 1, 2 and 4: a replacement learns its keys, its outcomes and its insert counters from the parity file.

import { dataSite, isGone, owningBuckets } from '../../../../cluster';
import { type Basics, ledgerAfterLoss } from '../../../../engine';
import { checkOutcomes } from '../../../../engine/column';
import { CLASS_COUNT, RankTable } from '../../../../engine/storage';
import { invalidArgument } from '../../../../errors';
import { Ledger, type ListMembersResponse, Phase } from '../../../../messages';
import { ParityFileRpc } from '../../../../rpc/services';
import { higherCounters } from '../../records';
import { callBucket, parityFileOf, type Uses } from '../files';

const BUCKETS_AT_ONCE = 8;

export interface Adopted {
  /** For each missing slot, one more than the number of the parity bucket that has its record. */
  whereabouts: RankTable;
  /** A parity bucket was lost too, and with it the only list of some of the keys. */
  lacksKeys: boolean;
}

/** Whether a bucket of the parity file holds, or will again hold, all that it should. */
export function mayAnswer(bucket: Basics, parityBucket: number): boolean {
  const { placement } = dataSite(parityFileOf(bucket), parityBucket);
  return placement.phase === Phase.COMPLETE && !isGone(bucket.host.state, placement);
}

/**
 * Marks every record missing. Neither file splits or merges while a primary bucket is being replaced.
 * `sequence` is where the lost bucket's log is to go on.
 */
export async function adoptKeys(
  bucket: Uses<'copy' | 'log' | 'ownership' | 'store'>,
  sequence: number,
): Promise<Adopted> {
  const adopted = { whereabouts: new RankTable(), lacksKeys: false };
  const ledger = Ledger.create({ sequence });
  const todo = owningBuckets(parityFileOf(bucket));
  const work = async (): Promise<void> => {
    for (let parityBucket = todo.pop(); parityBucket !== undefined; parityBucket = todo.pop())
      await listBucket(bucket, parityBucket, adopted, ledger);
  };
  await Promise.all(Array.from({ length: BUCKETS_AT_ONCE }, work));
  if (adopted.lacksKeys) {
    const { lastVersion, horizonMs } = ledgerAfterLoss(bucket);
    ledger.lastVersion = Math.max(ledger.lastVersion, lastVersion);
    ledger.horizonMs = Math.max(ledger.horizonMs, horizonMs);
  }
  bucket.copy.column.startAt(ledger);
  return adopted;
}

async function listBucket(
  bucket: Uses<'ownership' | 'store'>,
  parityBucket: number,
  adopted: Adopted,
  ledger: Ledger,
): Promise<void> {
  const { store, scope } = bucket;
  for (let cursor = 0; ; ) {
    const part = await scope.retry(async () =>
      mayAnswer(bucket, parityBucket) ? listPart(bucket, parityBucket, cursor) : undefined,
    );
    if (part === undefined) {
      adopted.lacksKeys ||= bucket.ownership.isActive;
      return;
    }
    for (const [position, indexHash] of part.indexHashes.entries()) {
      const rank = store.lowestFree(part.sizeClasses[position]);
      store.expect(rank, indexHash);
      adopted.whereabouts.set(rank, parityBucket + 1);
    }
    // The paper counts the records, which is too few after deletes.
    ledger.insertCounters = higherCounters(ledger.insertCounters, part.insertCounters);
    ledger.lastVersion = Math.max(ledger.lastVersion, part.lastVersion);
    ledger.horizonMs = Math.max(ledger.horizonMs, part.horizonMs);
    for (const list of part.outcomes) ledger.outcomes.push({ ...list, hashes: list.keyHashes, keyHashes: [] });
    if (part.done) return;
    cursor = part.cursor;
  }
}

async function listPart(bucket: Basics, parityBucket: number, cursor: number): Promise<ListMembersResponse> {
  const part = await callBucket(bucket, [parityFileOf(bucket), parityBucket], ParityFileRpc.listMembers, { cursor });
  const { indexHashes, sizeClasses } = part;
  checkOutcomes(part.outcomes, part.lastVersion);
  if (!indexHashes.every((hash, position) => hash !== 0 && sizeClasses[position] < CLASS_COUNT)) {
    throw invalidArgument('malformed list of members');
  }
  return part;
}
