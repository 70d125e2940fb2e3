// A slice of a range scan, at one copy of a leaf.

import { Selection } from '../../../engine';
import type { StoredRecord } from '../../../engine/storage';
import { required } from '../../../errors';
import { type Record, type ScanBucketRequest, ScanBucketResponse } from '../../../messages';
import { covers } from '../tree';
import type { Uses } from './holding';
import type { Leaves } from './leaves';
import type { SortedRecords } from './sorted-records';

const NO_BYTES = Buffer.alloc(0);

export function readRange(
  bucket: Uses<'holding'>,
  records: SortedRecords,
  leaves: Leaves,
  request: ScanBucketRequest,
): ScanBucketResponse {
  const span = required(request.span, 'the span of keys');
  const leaf = bucket.holding.leaves.find((it) => covers(it, span));
  const obstacle =
    bucket.life.obstacle ?? (leaf === undefined ? 'its leaf has split or merged' : leaves.readObstacle(leaf, span));
  if (obstacle !== undefined) throw bucket.refusal(obstacle);
  const selection = new Selection({ ...request, countOnly: false }, bucket.sliceBytes);
  const { ranks, covered } = records.slice(span, request.reverse);
  const response = ScanBucketResponse.create({ covered });
  const wallMs = bucket.clock.wallMs();
  for (const [position, rank] of ranks.entries()) {
    if (selection.isFull) {
      response.covered = records.spanBefore(span, request.reverse, ranks[position - 1], rank);
      break;
    }
    const record = records.recordAt(rank);
    const [matches, undecided] = [selection.count, selection.undecided?.count];
    if (!record.isExpired(wallMs)) selection.offer(record);
    if (selection.count === matches)
      response[selection.undecided?.count === undecided ? 'leftOut' : 'undecidedRecords'].push(stubOf(record));
  }
  return { ...response, records: selection.records, count: selection.count, undecided: selection.undecided };
}

function stubOf({ key, version }: StoredRecord): Record {
  return { key: Buffer.from(key), value: NO_BYTES, version, expiresAtMs: 0 };
}
