import { belongsTo } from '../../lib/addressing';
import { HOLD_MS } from '../../lib/cluster';
import { LhstarError, StatusCode, unavailable } from '../../lib/errors';
import type { Record, ScanBucketRequest, ScanBucketResponse } from '../../lib/messages';
import { sliceBytesOf } from '../../lib/segment';
import { HASH_END } from '../../lib/storage';
import type { BucketCore } from './core';
import type { Gate } from './dispatcher';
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
    await scope.within(HOLD_MS, () => gate.readObstacle() === undefined);
    const obstacle = gate.readObstacle();
    if (obstacle !== undefined) throw unavailable(`${core.name} cannot answer: ${obstacle}`);
    const { ranks, cursor } = store.ranksByHash(request.cursor, sliceBytes / 256, sliceBytes);
    const missing = ranks.filter((rank) => store.soundRecordAt(rank) === undefined);
    if (missing.length === 0) {
      const response = { records: select(core, ranks, request), cursor, done: cursor === HASH_END, level: core.level };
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

function select(core: BucketCore, ranks: number[], { prefix, keysOnly }: ScanBucketRequest): Record[] {
  const wallMs = core.host.runtime.clock.wallMs();
  const mayHoldMovedKeys = core.splitAs('parent') !== undefined;
  const records: Record[] = [];
  for (const rank of ranks) {
    const record = core.store.recordAt(rank);
    const { key, version, expiresAtMs } = record;
    if (record.isExpired(wallMs) || !key.subarray(0, prefix.length).equals(prefix)) continue;
    if (mayHoldMovedKeys && !belongsTo(core.placementHash(key), core.number, core.level)) continue;
    records.push({ key: Buffer.from(key), value: keysOnly ? NO_BYTES : record.copyValue(), version, expiresAtMs });
  }
  return records;
}
