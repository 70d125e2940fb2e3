// A slice of a range scan, at one copy of a leaf.

import { filterTurnsOf, Selection } from '../../../engine/bucket';
import { sliceBytesOf } from '../../../engine/host';
import type { StoredRecord } from '../../../engine/storage';
import { required, unavailable } from '../../../errors';
import { MAX_SLICE_STEPS } from '../../../filter';
import { type Record, type ScanBucketRequest, ScanBucketResponse } from '../../../messages';
import { covers } from '../tree';
import type { TreeCore } from './core';
import type { Leaves } from './leaf';
import type { SortedRecords } from './sorted-records';

const NO_BYTES = Buffer.alloc(0);

export async function scanRange(
  core: TreeCore,
  records: SortedRecords,
  leaves: Leaves,
  request: ScanBucketRequest,
): Promise<ScanBucketResponse> {
  const read = (): ScanBucketResponse => readSlice(core, records, leaves, request);
  return request.where === '' ? read() : filterTurnsOf(core.host).run(core.scope, read);
}

function readSlice(
  core: TreeCore,
  records: SortedRecords,
  leaves: Leaves,
  request: ScanBucketRequest,
): ScanBucketResponse {
  const span = required(request.span, 'the span of keys');
  const leaf = core.leaves.find((it) => covers(it, span));
  const obstacle = core.obstacle ?? (leaf === undefined ? 'its leaf has split' : leaves.readObstacle(leaf));
  if (obstacle !== undefined) throw unavailable(`${core.name} cannot answer: ${obstacle}`);
  const selection = new Selection(
    { ...request, countOnly: false },
    Math.min(MAX_SLICE_STEPS, sliceBytesOf(core.site) / 4),
  );
  const { ranks, covered } = records.slice(span, request.reverse);
  const response = ScanBucketResponse.create({ covered });
  const wallMs = core.clock.wallMs();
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
