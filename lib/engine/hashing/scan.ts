import { belongsTo, MAX_LEVEL, parentOf, spanOf } from '../../addressing';
import { dataSite, isReserved } from '../../cluster';
import { invalidArgument, LhstarError, StatusCode, unavailable } from '../../errors';
import { type KeyRange, type ScanBucketRequest, ScanBucketResponse } from '../../messages';
import { DataBucketRpc } from '../../rpc/services';
import { inFilterTurn } from '../filter-turns';
import { Selection } from '../selection';
import { HASH_END } from '../storage';
import { AWAITS_HANDOVER, describeLostKeys } from './dispatcher';
import type { Uses } from './parts';

/** A filter seldom gets through more, and each record of a slice has its checksum checked beforehand. */
const MAX_FILTERED_RECORDS = 1024;

/** The next slice of a bucket in hash order. The bucket keeps nothing between slices. */
export async function scanSlice(
  bucket: Uses<'lacksKeys' | 'log' | 'ownership' | 'readObstacle' | 'rebuilder' | 'store'>,
  request: ScanBucketRequest,
): Promise<ScanBucketResponse> {
  const { log, rebuilder, ownership, site } = bucket;
  const mayHaveMerged = !ownership.isActive && isReserved(site.table, bucket.number) && site.table.tokenIssue > 0;
  if (mayHaveMerged) return scanAtParent(bucket, request);
  for (let attempt = 0; attempt < 4; attempt++) {
    await bucket.whenClear(() => obstacleTo(bucket));
    const slice = await inFilterTurn(bucket, request.where, () => readSlice(bucket, request));
    if (!('missing' in slice)) {
      await log.allCommitted();
      return slice;
    }
    if (slice.missing.some((rank) => rebuilder.isLost(rank))) {
      throw new LhstarError(StatusCode.DATA_LOSS, `${bucket.name} has damaged records that parity cannot give back`);
    }
    await rebuilder.recover(slice.missing);
  }
  throw bucket.refusal(rebuilder.obstacle);
}

/** A bucket that merges under a scan is reserved anew, so the map still sends its range here. */
async function scanAtParent(bucket: Uses<'ownership'>, request: ScanBucketRequest): Promise<ScanBucketResponse> {
  const { host, site, number, ownership } = bucket;
  const parent = parentOf(number);
  const { placement } = dataSite(site.table, parent);
  const slice = await host.call(placement, DataBucketRpc.scanForChild, {
    ...request,
    bucket: { clusterId: host.state.clusterId, tableId: site.table.id, bucket: parent, epoch: placement.epoch },
    range: request.range ?? { bucket: number, level: ownership.level },
  });
  // The client would take the parent's level for this bucket's.
  return { ...slice, imageLevel: 0 };
}

/** From the check of the lease to the last record without a pause. */
function readSlice(
  bucket: Uses<'lacksKeys' | 'ownership' | 'readObstacle' | 'store'>,
  request: ScanBucketRequest,
): ScanBucketResponse | { missing: number[] } {
  const obstacle = obstacleTo(bucket);
  if (obstacle !== undefined) throw bucket.refusal(obstacle);
  if (bucket.lacksKeys) throw new LhstarError(StatusCode.DATA_LOSS, describeLostKeys(bucket));
  const { store, sliceBytes } = bucket;
  const range = ownPartOf(bucket, request.range);
  const selection = new Selection(request, sliceBytes);
  const maxRecords = Math.min(sliceBytes / 256, request.where === '' ? Infinity : MAX_FILTERED_RECORDS);
  const { ranks, cursor: end } = store.ranksByHash(request.cursor, maxRecords, sliceBytes);
  const missing = ranks.filter((rank) => store.soundRecordAt(rank) === undefined);
  if (missing.length > 0) return { missing };
  const cursor = select(bucket, ranks, range, request.prefix, selection) ?? end;
  const { records, count, undecided } = selection;
  const imageLevel = bucket.ownership.imageLevel ?? 0;
  const position = { cursor, done: cursor === HASH_END, level: range.level, imageLevel };
  return { ...ScanBucketResponse.create(position), records, count, undecided };
}

function obstacleTo(bucket: Uses<'ownership' | 'readObstacle'>): string | undefined {
  const { ownership } = bucket;
  const isChangingHands = ownership.isActive ? ownership.withheldBucket !== undefined : ownership.isAboutToOwn;
  return bucket.readObstacle() ?? (isChangingHands ? AWAITS_HANDOVER : undefined);
}

/** After a split the bucket has less than was asked for, and after a merge it has other keys too. */
function ownPartOf({ ownership, number, name, site }: Uses<'ownership'>, asked: KeyRange | undefined): KeyRange {
  const { bucket, level } = asked ?? { bucket: number, level: ownership.level };
  if (level > MAX_LEVEL || bucket >= spanOf(level, site.table.initialBuckets))
    throw invalidArgument(`there is no bucket ${bucket} at level ${level}`);
  if (!ownership.owns(bucket)) throw unavailable(`${name} does not own the keys of bucket ${bucket}`);
  return { bucket, level: Math.max(level, ownership.level) };
}

/** Returns the cursor to go on from, if the selection is full before the last of the ranks. */
function select(
  bucket: Uses<'ownership' | 'store'>,
  ranks: number[],
  range: KeyRange,
  prefix: Buffer,
  selection: Selection,
): number | undefined {
  const { store } = bucket;
  const wallMs = bucket.clock.wallMs();
  let lastHash = 0;
  for (const rank of ranks) {
    const hash = store.directory.hashAt(rank);
    if (hash !== lastHash && selection.isFull) return hash;
    lastHash = hash;
    const record = store.recordAt(rank);
    const { key } = record;
    if (record.isExpired(wallMs) || !key.subarray(0, prefix.length).equals(prefix)) continue;
    if (belongsTo(bucket.ownership.hashOf(key), range.bucket, range.level, bucket.site.table.initialBuckets))
      selection.offer(record);
  }
  return undefined;
}
