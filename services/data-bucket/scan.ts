import { belongsTo, MAX_LEVEL } from '../../lib/addressing';
import { HOLD_MS } from '../../lib/cluster';
import { invalidArgument, LhstarError, StatusCode, unavailable } from '../../lib/errors';
import type { KeyRange, Record, ScanBucketRequest, ScanBucketResponse } from '../../lib/messages';
import { sliceBytesOf } from '../../lib/segment';
import { HASH_END } from '../../lib/storage';
import type { BucketCore } from './core';
import { AWAITS_HANDOVER, type Gate } from './dispatcher';
import type { Rebuilder } from './rebuilder';

const NO_BYTES = Buffer.alloc(0);

/** The next slice of a bucket in hash order. The bucket keeps nothing between slices. */
export async function scanSlice(
  core: BucketCore,
  gate: Gate,
  rebuilder: Rebuilder,
  request: ScanBucketRequest,
): Promise<ScanBucketResponse> {
  const { store, scope, log } = core;
  const sliceBytes = sliceBytesOf(core.site);
  for (let attempt = 0; attempt < 4; attempt++) {
    await scope.within(HOLD_MS, () => obstacleTo(core, gate) === undefined);
    const obstacle = obstacleTo(core, gate);
    if (obstacle !== undefined) throw unavailable(`${core.name} cannot answer: ${obstacle}`);
    const range = ownPartOf(core, request.range);
    const { ranks, cursor } = store.ranksByHash(request.cursor, sliceBytes / 256, sliceBytes);
    const missing = ranks.filter((rank) => store.soundRecordAt(rank) === undefined);
    if (missing.length === 0) {
      const records = select(core, ranks, range, request);
      const imageLevel = core.ownership.imageLevel ?? 0;
      const response = { records, cursor, done: cursor === HASH_END, level: range.level, imageLevel };
      await log.allCommitted();
      return response;
    }
    if (missing.some((rank) => rebuilder.isLost(rank))) {
      throw new LhstarError(StatusCode.DATA_LOSS, `${core.name} has damaged records that parity cannot give back`);
    }
    await rebuilder.recover(missing, HOLD_MS);
  }
  throw unavailable(`${core.name} cannot answer: ${rebuilder.obstacle}`);
}

function obstacleTo({ ownership }: BucketCore, gate: Gate): string | undefined {
  const isChangingHands = ownership.isActive ? ownership.withheldBucket !== undefined : ownership.isAboutToOwn;
  return gate.readObstacle() ?? (isChangingHands ? AWAITS_HANDOVER : undefined);
}

/** After a split the bucket has less than was asked for, and after a merge it has other keys too. */
function ownPartOf({ ownership, number, name }: BucketCore, asked: KeyRange | undefined): KeyRange {
  const { bucket, level } = asked ?? { bucket: number, level: ownership.level };
  if (level > MAX_LEVEL || bucket >= 2 ** level)
    throw invalidArgument(`there is no bucket ${bucket} at level ${level}`);
  if (!ownership.owns(bucket)) throw unavailable(`${name} does not own the keys of bucket ${bucket}`);
  return { bucket, level: Math.max(level, ownership.level) };
}

function select(core: BucketCore, ranks: number[], range: KeyRange, { prefix, keysOnly }: ScanBucketRequest): Record[] {
  const wallMs = core.host.runtime.clock.wallMs();
  const records: Record[] = [];
  for (const rank of ranks) {
    const record = core.store.recordAt(rank);
    const { key, version, expiresAtMs } = record;
    if (record.isExpired(wallMs) || !key.subarray(0, prefix.length).equals(prefix)) continue;
    if (!belongsTo(core.placementHash(key), range.bucket, range.level)) continue;
    records.push({ key: Buffer.from(key), value: keysOnly ? NO_BYTES : record.copyValue(), version, expiresAtMs });
  }
  return records;
}
