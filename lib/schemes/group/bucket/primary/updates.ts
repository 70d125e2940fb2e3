import { multiplyAdd } from '../../../../coding';
import { classFor, type StoredRecord } from '../../../../engine/storage';
import type { ParityUpdate } from '../../../../messages';
import type { Uses } from '../files';

const NO_BYTES = Buffer.alloc(0);

/** An update that changes no record. */
export function blankUpdate(groupKey: number, keyHash: number, indexHash = 0): ParityUpdate {
  return {
    groupKey,
    keyHash,
    indexHash,
    before: 0,
    after: 0,
    sizeClass: 0,
    difference: NO_BYTES,
    outcome: undefined,
    attempt: 0,
    follows: false,
  };
}

/** For two states of one member of a record group, of which one at least is a record. */
export function updateBetween(
  bucket: Uses<'ownership'>,
  indexHash: number,
  before: StoredRecord | undefined,
  after: StoredRecord | undefined,
): ParityUpdate {
  const { groupKey, key } = (after ?? before) as StoredRecord;
  const update = blankUpdate(groupKey, bucket.ownership.hashOf(key), indexHash);
  const afterLength = after?.length ?? 0;
  update.difference = Buffer.allocUnsafe(Math.max(before?.length ?? 0, afterLength)).fill(0, afterLength);
  if (after !== undefined) {
    after.bytes.copy(update.difference, 0, after.offset, after.offset + afterLength);
    update.after = after.stamp;
    update.sizeClass = classFor(afterLength);
  }
  if (before !== undefined) {
    multiplyAdd(1, before.bytes, before.offset, update.difference, 0, before.length);
    update.before = before.stamp;
  }
  return update;
}
