// What a primary bucket tells other buckets about its records.

import { HASH_END } from '../../../../engine/storage';
import { invalidArgument, unavailable } from '../../../../errors';
import type { FindHighestRanksRequest, ReadMembersRequest, ReadMembersResponse } from '../../../../messages';
import { bucketGroupOf, countRank } from '../../records';
import { sliceFrom, type Uses } from '../files';

const MAX_ANSWER_BYTES = 48 * 1024 * 1024;
const NO_BYTES = Buffer.alloc(0);

/**
 * Gives a parity bucket the members that it asks for. No lease is needed, since the stamps say which state of each
 * record this is.
 */
export async function readMembers(
  bucket: Uses<'log' | 'ownership' | 'store'>,
  request: ReadMembersRequest,
): Promise<ReadMembersResponse> {
  const { store, ownership } = bucket;
  const { groupKeys, keyHashes, indexHashes, lengths } = request;
  if ([keyHashes, indexHashes, lengths].some(({ length }) => length !== groupKeys.length))
    throw invalidArgument('malformed list of members');
  if (lengths.reduce((sum, length) => sum + length, 0) > MAX_ANSWER_BYTES) throw invalidArgument('too many members');
  await bucket.whenReady(request.envelope?.version ?? 0);
  if (!keyHashes.every((hash) => ownership.owns(hash))) throw unavailable(`${bucket.name} has split or merged`);
  const response: ReadMembersResponse = { records: [], stamps: [], missing: [] };
  for (const [position, groupKey] of groupKeys.entries()) {
    const candidates = store.ranksOf(indexHashes[position]).map((rank) => store.soundRecordAt(rank));
    const record = candidates.find((it) => it?.groupKey === groupKey);
    if (record === undefined && candidates.includes(undefined)) response.missing.push(position);
    response.records.push(record === undefined ? NO_BYTES : Buffer.from(record.whole.subarray(0, lengths[position])));
    response.stamps.push(record?.stamp ?? 0);
  }
  if (response.missing.length > 0) bucket.wake();
  await bucket.log.allCommitted();
  return response;
}

/** By size band, among the sound records. */
export async function findHighestRanks(
  bucket: Uses<'store'>,
  { bucketGroup }: FindHighestRanksRequest,
): Promise<{ insertCounters: number[] }> {
  await bucket.whenReady(0);
  const insertCounters: number[] = [];
  for (let cursor = 0; cursor < HASH_END; await bucket.yieldTurn()) {
    const slice = sliceFrom(bucket, cursor, 8);
    for (const rank of slice.ranks) {
      const groupKey = bucket.store.soundRecordAt(rank)?.groupKey;
      if (groupKey !== undefined && bucketGroupOf(groupKey) === bucketGroup) countRank(insertCounters, groupKey);
    }
    cursor = slice.cursor;
  }
  return { insertCounters };
}
