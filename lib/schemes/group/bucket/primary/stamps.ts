// Asking the parity file what it has for this bucket's lane.
import { homeOf } from '../../../../cluster';
import type { BucketCore } from '../../../../engine/bucket';
import { forEachSlot } from '../../../../engine/storage';
import type { CheckResponse, SlotRange } from '../../../../messages';
import { ParityFileRpc } from '../../../../rpc/services';
import { parityAddressOf } from '../../records';
import { addTo, callBucket, parityFileOf } from '../files';
import type { ParityFeed } from './parity-feed';

interface Stamp {
  groupKey: number;
  stamp: number;
  parityBucket: number;
}

export async function readStamps(core: BucketCore, groupKeys: number[]): Promise<Stamp[]> {
  const file = parityFileOf(core);
  const byBucket = new Map<number, number[]>();
  for (const groupKey of groupKeys) addTo(byBucket, homeOf(file, parityAddressOf(groupKey)), groupKey);
  const answers = [...byBucket].map(async ([parityBucket, groupKeys]) => {
    const { stamps } = await callBucket(core, [file, parityBucket], ParityFileRpc.readStamps, { groupKeys });
    return groupKeys.map((groupKey, position) => ({ groupKey, stamp: stamps[position], parityBucket }));
  });
  return (await Promise.all(answers)).flat();
}

/** Counts the records that the parity file lacks, or has in another form. They are sound, so it is the bad side. */
export async function checkStamps(
  core: BucketCore,
  feed: ParityFeed,
  ranges: SlotRange[],
  repair: boolean,
): Promise<Pick<CheckResponse, 'damaged' | 'repaired'>> {
  const { store, ownership } = core;
  const servedAt = (rank: number) => {
    const record = store.directory.hashAt(rank) === 0 ? undefined : store.soundRecordAt(rank);
    return record && ownership.serves(core.placementHash(record.key)) ? record : undefined;
  };
  const own = new Map<number, { rank: number; stamp: number }>();
  forEachSlot(ranges, (rank) => {
    const record = servedAt(rank);
    if (record !== undefined) own.set(record.groupKey, { rank, stamp: record.stamp });
  });
  await core.scope.guard(core.log.allCommitted());
  const found = await readStamps(core, [...own.keys()]);
  // A record that has changed or left since proves nothing.
  const differing = found.filter(({ groupKey, stamp }) => {
    const before = own.get(groupKey);
    return before !== undefined && stamp !== before.stamp && servedAt(before.rank)?.stamp === before.stamp;
  });
  for (const bucket of repair ? new Set(differing.map(({ parityBucket }) => parityBucket)) : []) {
    feed.links.get(bucket)?.condemn(`it differs from the records of ${core.name}`);
  }
  return { damaged: differing.length, repaired: repair ? differing.length : 0 };
}
