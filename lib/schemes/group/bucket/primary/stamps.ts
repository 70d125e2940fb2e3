// Asking the parity file what it has for this bucket's lane.

import { homeOf } from '../../../../cluster';
import type { Basics } from '../../../../engine';
import { forEachSlot } from '../../../../engine/storage';
import type { CheckResponse, SlotRange } from '../../../../messages';
import { ParityFileRpc } from '../../../../rpc/services';
import { parityAddressOf } from '../../records';
import { addTo, callBucket, parityFileOf, type Uses } from '../files';
import type { UpdateQueue } from './update-queue';

interface Stamp {
  groupKey: number;
  stamp: number;
  parityBucket: number;
}

export async function readStamps(bucket: Basics, groupKeys: number[]): Promise<Stamp[]> {
  const file = parityFileOf(bucket);
  const byBucket = new Map<number, number[]>();
  for (const groupKey of groupKeys) addTo(byBucket, homeOf(file, parityAddressOf(groupKey)), groupKey);
  const answers = [...byBucket].map(async ([parityBucket, groupKeys]) => {
    const { stamps } = await callBucket(bucket, [file, parityBucket], ParityFileRpc.readStamps, { groupKeys });
    return groupKeys.map((groupKey, position) => ({ groupKey, stamp: stamps[position], parityBucket }));
  });
  return (await Promise.all(answers)).flat();
}

/** Counts the records that the parity file lacks, or has in another form. They are sound, so it is the bad side. */
export async function checkStamps(
  bucket: Uses<'log' | 'ownership' | 'store'>,
  updates: UpdateQueue,
  ranges: SlotRange[],
  repair: boolean,
): Promise<Pick<CheckResponse, 'damaged' | 'repaired'>> {
  const { store, ownership } = bucket;
  const servedAt = (rank: number) => {
    const record = store.directory.hashAt(rank) === 0 ? undefined : store.soundRecordAt(rank);
    return record && ownership.serves(bucket.ownership.hashOf(record.key)) ? record : undefined;
  };
  const own = new Map<number, { rank: number; stamp: number }>();
  forEachSlot(ranges, (rank) => {
    const record = servedAt(rank);
    if (record !== undefined) own.set(record.groupKey, { rank, stamp: record.stamp });
  });
  await bucket.scope.guard(bucket.log.allCommitted());
  const found = await readStamps(bucket, [...own.keys()]);
  // A record that has changed or left since proves nothing.
  const differing = found.filter(({ groupKey, stamp }) => {
    const before = own.get(groupKey);
    return before !== undefined && stamp !== before.stamp && servedAt(before.rank)?.stamp === before.stamp;
  });
  for (const wrong of repair ? new Set(differing.map(({ parityBucket }) => parityBucket)) : []) {
    updates.links.get(wrong)?.condemn(`it differs from the records of ${bucket.name}`);
  }
  return { damaged: differing.length, repaired: repair ? differing.length : 0 };
}
