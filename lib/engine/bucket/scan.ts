import { belongsTo, MAX_LEVEL, spanOf } from '../../addressing';
import { HOLD_MS } from '../../cluster';
import { invalidArgument, LhstarError, StatusCode, unavailable } from '../../errors';
import { MAX_SLICE_STEPS } from '../../filter';
import type { KeyRange, ScanBucketRequest, ScanBucketResponse } from '../../messages';
import { sliceBytesOf } from '../host';
import { HASH_END } from '../storage';
import type { BucketCore } from './core';
import { AWAITS_HANDOVER, describeLostKeys, type Gate } from './dispatcher';
import { filterTurnsOf } from './filter-turns';
import type { Rebuilder } from './rebuilder';
import { Selection } from './selection';

/** A filter seldom gets through more, and each record of a slice has its checksum checked beforehand. */
const MAX_FILTERED_RECORDS = 1024;

/** The next slice of a bucket in hash order. The bucket keeps nothing between slices. */
export async function scanSlice(
  core: BucketCore,
  gate: Gate,
  rebuilder: Rebuilder,
  request: ScanBucketRequest,
): Promise<ScanBucketResponse> {
  const { scope, log } = core;
  const read = () => readSlice(core, gate, request);
  for (let attempt = 0; attempt < 4; attempt++) {
    if (!(await scope.within(HOLD_MS, () => obstacleTo(core, gate) === undefined))) checkReadable(core, gate);
    const slice = request.where === '' ? read() : await filterTurnsOf(core.host).run(scope, read);
    if (!('missing' in slice)) {
      await log.allCommitted();
      return slice;
    }
    if (slice.missing.some((rank) => rebuilder.isLost(rank))) {
      throw new LhstarError(StatusCode.DATA_LOSS, `${core.name} has damaged records that parity cannot give back`);
    }
    await rebuilder.recover(slice.missing, HOLD_MS);
  }
  throw unavailable(`${core.name} cannot answer: ${rebuilder.obstacle}`);
}

/** From the check of the lease to the last record without a pause. */
function readSlice(
  core: BucketCore,
  gate: Gate,
  request: ScanBucketRequest,
): ScanBucketResponse | { missing: number[] } {
  checkReadable(core, gate);
  if (core.protection.lacksKeys) throw new LhstarError(StatusCode.DATA_LOSS, describeLostKeys(core));
  const { store } = core;
  const range = ownPartOf(core, request.range);
  const sliceBytes = sliceBytesOf(core.site);
  // Smaller pages make for smaller slices in this measure too.
  const selection = new Selection(request, Math.min(MAX_SLICE_STEPS, sliceBytes / 4));
  const maxRecords = Math.min(sliceBytes / 256, request.where === '' ? Infinity : MAX_FILTERED_RECORDS);
  const { ranks, cursor: end } = store.ranksByHash(request.cursor, maxRecords, sliceBytes);
  const missing = ranks.filter((rank) => store.soundRecordAt(rank) === undefined);
  if (missing.length > 0) return { missing };
  const cursor = select(core, ranks, range, request.prefix, selection) ?? end;
  const { records, count, undecided } = selection;
  const imageLevel = core.ownership.imageLevel ?? 0;
  return {
    records,
    count,
    undecided,
    cursor,
    done: cursor === HASH_END,
    level: range.level,
    imageLevel,
    covered: undefined,
    leftOut: [],
    undecidedRecords: [],
  };
}

function checkReadable(core: BucketCore, gate: Gate): void {
  const obstacle = obstacleTo(core, gate);
  if (obstacle !== undefined) throw unavailable(`${core.name} cannot answer: ${obstacle}`);
}

function obstacleTo({ ownership }: BucketCore, gate: Gate): string | undefined {
  const isChangingHands = ownership.isActive ? ownership.withheldBucket !== undefined : ownership.isAboutToOwn;
  return gate.readObstacle() ?? (isChangingHands ? AWAITS_HANDOVER : undefined);
}

/** After a split the bucket has less than was asked for, and after a merge it has other keys too. */
function ownPartOf({ ownership, number, name, site }: BucketCore, asked: KeyRange | undefined): KeyRange {
  const { bucket, level } = asked ?? { bucket: number, level: ownership.level };
  if (level > MAX_LEVEL || bucket >= spanOf(level, site.table.initialBuckets))
    throw invalidArgument(`there is no bucket ${bucket} at level ${level}`);
  if (!ownership.owns(bucket)) throw unavailable(`${name} does not own the keys of bucket ${bucket}`);
  return { bucket, level: Math.max(level, ownership.level) };
}

/** Returns the cursor to go on from, if the selection is full before the last of the ranks. */
function select(
  core: BucketCore,
  ranks: number[],
  range: KeyRange,
  prefix: Buffer,
  selection: Selection,
): number | undefined {
  const { store } = core;
  const wallMs = core.host.runtime.clock.wallMs();
  let lastHash = 0;
  for (const rank of ranks) {
    const hash = store.directory.hashAt(rank);
    if (hash !== lastHash && selection.isFull) return hash;
    lastHash = hash;
    const record = store.recordAt(rank);
    const { key } = record;
    if (record.isExpired(wallMs) || !key.subarray(0, prefix.length).equals(prefix)) continue;
    if (belongsTo(core.placementHash(key), range.bucket, range.level, core.site.table.initialBuckets))
      selection.offer(record);
  }
  return undefined;
}
