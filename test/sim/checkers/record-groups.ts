// Recomputes a parity file from the memory of a quiet cluster's primary buckets.
import { dataSite, owningBuckets } from '../../../lib/cluster';
import { DataBucket } from '../../../lib/engine';
import { classFor, NO_RANK, type StoredRecord } from '../../../lib/engine/storage';
import { assert, required } from '../../../lib/errors';
import { indexHash, placementHash } from '../../../lib/hash';
import type { TableState } from '../../../lib/messages';
import { decodeGroupKey, membersIn, parityBitsIn } from '../../../lib/schemes/group/records';
import { pairOf } from '../../../lib/schemes/group/redundancy';
import type { World } from '../world';
import { hostedAt } from './contents';

export interface Held {
  bucket: number;
  node: string;
  record: StoredRecord;
}

export function recordsOf(world: World, file: TableState): Held[] {
  return owningBuckets(file).flatMap((bucket) => {
    const site = dataSite(file, bucket);
    const hosted = hostedAt(world, site);
    assert(hosted instanceof DataBucket, `bucket ${bucket} is where the state says`);
    const store = hosted.copy.column.slots;
    const held: Held[] = [];
    for (let rank = store.directory.nextUsed(0); rank !== NO_RANK; rank = store.directory.nextUsed(rank + 1)) {
      held.push({ bucket, node: site.placement.node, record: store.recordAt(rank) });
    }
    return held;
  });
}

/** The members of each record group of the first table, by its group key. */
export function recordGroupsOf(world: World): Map<number, Held[]> {
  const groups = new Map<number, Held[]>();
  for (const held of recordsOf(world, required(world.state, 'the state').tables[0])) {
    groups.set(held.record.groupKey, [...(groups.get(held.record.groupKey) ?? []), held]);
  }
  return groups;
}

export function checkRecordGroups(world: World): void {
  const state = required(world.state, 'the state');
  const { primary, parity } = pairOf(state, state.tables[0]);
  const groups = recordGroupsOf(world);
  const parityRecords = recordsOf(world, parity);
  assert(
    parityRecords.length === groups.size,
    `${groups.size} record groups have ${parityRecords.length} parity records`,
  );
  for (const held of parityRecords) checkGroup(primary, held, groups.get(decodeGroupKey(held.record.key)) ?? []);
}

function checkGroup({ initialBuckets: lanes, hashSeed }: TableState, parity: Held, members: Held[]): void {
  const name = `record group ${decodeGroupKey(parity.record.key)}`;
  // Proposition 1.
  assert(members.length <= lanes, `${name} has no more than k members`);
  assert(new Set([parity, ...members].map(({ node }) => node)).size === members.length + 1, `${name} shares no node`);
  const expected = members
    .map(({ bucket, record: { stamp, key, length } }) => ({
      lane: bucket % lanes,
      stamp,
      keyHash: placementHash(key, hashSeed),
      indexHash: indexHash(key, hashSeed),
      sizeClass: classFor(length),
    }))
    .sort((left, right) => left.lane - right.lane);
  assert(
    JSON.stringify(membersIn(parity.record.value, lanes)) === JSON.stringify(expected),
    `${name} lists its members`,
  );
  const sum = [...parityBitsIn(parity.record.value, lanes)];
  for (const { record } of members) for (const [at, byte] of record.whole.entries()) sum[at] ^= byte;
  assert(
    sum.every((byte) => byte === 0),
    `${name} has the parity of its members`,
  );
}
