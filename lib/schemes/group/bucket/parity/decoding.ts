// Takes the members that are at hand out of parity records. What is left is the member that is not, or nothing.

import { dataSite, homeOf, isGone } from '../../../../cluster';
import { multiplyAdd } from '../../../../coding';
import type { Basics } from '../../../../engine';
import type { StoredRecord } from '../../../../engine/storage';
import { LhstarError } from '../../../../errors';
import type { ParityUpdate } from '../../../../messages';
import { PrimaryFileRpc } from '../../../../rpc/services';
import { decodeGroupKey, type Member, membersIn, parityBitsIn } from '../../records';
import { addTo, callBucket, laneCountOf, primaryFileOf } from '../files';
import type { ParityRecords } from './parity-records';

/** Of one group, while its members are being read. A group that changes more often is tried again. */
const MAX_CHANGES = 256;

type Change = Pick<ParityUpdate, 'after' | 'difference'> & { lane: number };

/** A parity record as it was at one moment. */
export class Remainder {
  readonly groupKey: number;
  readonly bytes: Buffer;
  readonly members: Member[];
  /** `missing`: a member cannot be had from its bucket. `differs`: its bucket has none that parity has known. */
  outcome: 'whole' | 'unreachable' | 'missing' | 'differs' = 'whole';
  /** Since that moment. */
  readonly changes: Change[] = [];

  /** Only the first `length` bytes are worked out. */
  constructor(record: StoredRecord, lanes: number, exceptLane: number | undefined, length: number) {
    this.groupKey = decodeGroupKey(record.key);
    this.members = membersIn(record.value, lanes).filter(({ lane }) => lane !== exceptLane);
    this.bytes = Buffer.alloc(length);
    parityBitsIn(record.value, lanes).copy(this.bytes);
  }

  /** The group takes writes meanwhile, so the member may be newer than the parity. Its changes since are undone. */
  subtract({ lane, stamp: then }: Member, record: Buffer, stamp: number): void {
    let reached = then;
    this.add(record);
    for (const change of this.changes) {
      if (reached === stamp) break;
      if (change.lane !== lane) continue;
      this.add(change.difference);
      reached = change.after;
    }
    if (reached !== stamp) this.fail(this.changes.length < MAX_CHANGES ? 'differs' : 'unreachable');
  }

  fail(outcome: Remainder['outcome']): void {
    if (this.outcome !== 'missing') this.outcome = outcome;
  }

  private add(bytes: Buffer): void {
    multiplyAdd(1, bytes, 0, this.bytes, 0, Math.min(bytes.length, this.bytes.length));
  }
}

/** Call in the same turn in which the remainders were made. Returns why some are unreachable, if any is. */
export async function subtractMembers(
  bucket: Basics,
  records: ParityRecords,
  remainders: Remainder[],
): Promise<string> {
  const byGroup = new Map(remainders.map((it) => [it.groupKey, it]));
  const watcher = {
    applied(lane: number, { groupKey, after, difference }: ParityUpdate): void {
      const remainder = byGroup.get(groupKey);
      if (remainder === undefined || remainder.changes.length >= MAX_CHANGES) return;
      remainder.changes.push({ lane, after, difference: Buffer.from(difference.subarray(0, remainder.bytes.length)) });
    },
  };
  const primary = primaryFileOf(bucket);
  const byBucket = new Map<number, [Remainder, Member][]>();
  for (const remainder of remainders) {
    for (const member of remainder.members) addTo(byBucket, homeOf(primary, member.keyHash), [remainder, member]);
  }
  records.watchers.add(watcher);
  try {
    const obstacles = await Promise.all([...byBucket].map(([home, wanted]) => subtractFrom(bucket, home, wanted)));
    return obstacles.find((it) => it !== '') ?? `a record group of ${bucket.name} keeps changing`;
  } finally {
    records.watchers.delete(watcher);
  }
}

async function subtractFrom(bucket: Basics, home: number, wanted: [Remainder, Member][]): Promise<string> {
  const primary = primaryFileOf(bucket);
  if (isGone(bucket.host.state, dataSite(primary, home).placement)) {
    for (const [remainder] of wanted) remainder.fail('missing');
    return '';
  }
  try {
    const { records, stamps, missing } = await callBucket(bucket, [primary, home], PrimaryFileRpc.readMembers, {
      groupKeys: wanted.map(([{ groupKey }]) => groupKey),
      keyHashes: wanted.map(([, { keyHash }]) => keyHash),
      indexHashes: wanted.map(([, { indexHash }]) => indexHash),
      lengths: wanted.map(([{ bytes }]) => bytes.length),
    });
    for (const [position, [remainder, member]] of wanted.entries())
      remainder.subtract(member, records[position], stamps[position]);
    for (const position of missing) wanted[position][0].fail('missing');
    return '';
  } catch (error) {
    if (bucket.scope.closed || !(error instanceof LhstarError)) throw error;
    for (const [remainder] of wanted) remainder.fail('unreachable');
    return error.message;
  }
}

export function remainderOf(bucket: Basics, record: StoredRecord, length: number, exceptLane?: number): Remainder {
  return new Remainder(record, laneCountOf(bucket), exceptLane, length);
}
