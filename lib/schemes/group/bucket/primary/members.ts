// What a primary bucket tells other buckets about its records.

import type { BucketCore } from '../../../../engine/bucket';
import { HASH_END } from '../../../../engine/storage';
import { invalidArgument, unavailable } from '../../../../errors';
import type { ReadMembersRequest, ReadMembersResponse } from '../../../../messages';
import { yieldTurn } from '../../../../runtime';
import { bucketGroupOf, countRank } from '../../records';
import { sliceFrom, whenReady } from '../files';

const MAX_ANSWER_BYTES = 48 * 1024 * 1024;
const NO_BYTES = Buffer.alloc(0);

/** It needs no lease: the stamps say which state of each record this is. */
export async function readMembers(core: BucketCore, request: ReadMembersRequest): Promise<ReadMembersResponse> {
  const { store, ownership } = core;
  const { groupKeys, keyHashes, indexHashes, lengths } = request;
  if ([keyHashes, indexHashes, lengths].some(({ length }) => length !== groupKeys.length))
    throw invalidArgument('malformed list of members');
  if (lengths.reduce((sum, length) => sum + length, 0) > MAX_ANSWER_BYTES) throw invalidArgument('too many members');
  await whenReady(core, request.envelope?.version ?? 0);
  if (!keyHashes.every((hash) => ownership.owns(hash))) throw unavailable(`${core.name} has split or merged`);
  const response: ReadMembersResponse = { records: [], stamps: [], missing: [] };
  for (const [position, groupKey] of groupKeys.entries()) {
    const candidates = store.ranksOf(indexHashes[position]).map((rank) => store.soundRecordAt(rank));
    const record = candidates.find((it) => it?.groupKey === groupKey);
    if (record === undefined && candidates.includes(undefined)) response.missing.push(position);
    response.records.push(record === undefined ? NO_BYTES : Buffer.from(record.whole.subarray(0, lengths[position])));
    response.stamps.push(record?.stamp ?? 0);
  }
  if (response.missing.length > 0) core.wake();
  await core.log.allCommitted();
  return response;
}

/** By size band, among the sound records. */
export async function findHighestRanks(core: BucketCore, bucketGroup: number): Promise<number[]> {
  await whenReady(core, 0);
  const insertCounters: number[] = [];
  for (let cursor = 0; cursor < HASH_END; await core.scope.guard(yieldTurn(core.host.runtime.clock))) {
    const slice = sliceFrom(core, cursor, 8);
    for (const rank of slice.ranks) {
      const groupKey = core.store.soundRecordAt(rank)?.groupKey;
      if (groupKey !== undefined && bucketGroupOf(groupKey) === bucketGroup) countRank(insertCounters, groupKey);
    }
    cursor = slice.cursor;
  }
  return insertCounters;
}
