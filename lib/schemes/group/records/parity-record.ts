// The value of a parity record (LH*g Figure 1b). First an entry for each lane, little-endian, all zeros if the group
// has no member there:
//
//   0  stamp (4)     4  placement hash of the key (4)     8  index hash of the key (4)     12  size class (1)
//
// Then the XOR of the members' whole records, without the zeros at its end. A stored format.
import { multiplyAdd } from '../../../coding';
import type { ParityUpdate } from '../../../messages';

const ENTRY_BYTES = 13;
const NO_BYTES = Buffer.alloc(0);

export interface Member {
  lane: number;
  stamp: number;
  keyHash: number;
  indexHash: number;
  sizeClass: number;
}

export function stampIn(value: Buffer | undefined, lane: number): number {
  return value?.readUInt32LE(lane * ENTRY_BYTES) ?? 0;
}

export function indexHashIn(value: Buffer | undefined, lane: number): number {
  return value?.readUInt32LE(lane * ENTRY_BYTES + 8) ?? 0;
}

export function memberIn(value: Buffer, lane: number): Member | undefined {
  const stamp = stampIn(value, lane);
  if (stamp === 0) return undefined;
  const start = lane * ENTRY_BYTES;
  const keyHash = value.readUInt32LE(start + 4);
  return { lane, stamp, keyHash, indexHash: indexHashIn(value, lane), sizeClass: value[start + 12] };
}

export function membersIn(value: Buffer, lanes: number): Member[] {
  return Array.from({ length: lanes }, (_, lane) => memberIn(value, lane)).filter((member) => member !== undefined);
}

export function parityBitsIn(value: Buffer, lanes: number): Buffer {
  return value.subarray(lanes * ENTRY_BYTES);
}

/** The value after an update, in memory of its own; undefined if the group has no member left. */
export function updatedParity(
  value: Buffer | undefined,
  lanes: number,
  lane: number,
  { after, keyHash, indexHash, sizeClass, difference }: ParityUpdate,
): Buffer | undefined {
  const start = lane * ENTRY_BYTES;
  const bitsStart = lanes * ENTRY_BYTES;
  const updated = sumOf(value ?? NO_BYTES, difference, bitsStart);
  if (after === 0) updated.fill(0, start, start + ENTRY_BYTES);
  else {
    updated.writeUInt32LE(after, start);
    updated.writeUInt32LE(keyHash, start + 4);
    updated.writeUInt32LE(indexHash, start + 8);
    updated[start + 12] = sizeClass;
  }
  if (after === 0 && membersIn(updated, lanes).length === 0) return undefined;
  let end = updated.length;
  while (end > bitsStart && updated[end - 1] === 0) end--;
  return updated.subarray(0, end);
}

/** `left` XOR `right`, with `right` shifted by `offset`, and both taken to go on with zeros. */
export function sumOf(left: Uint8Array, right: Uint8Array, offset = 0): Buffer {
  const sum = Buffer.allocUnsafe(Math.max(left.length, offset + right.length));
  sum.set(left);
  sum.fill(0, left.length);
  multiplyAdd(1, right, 0, sum, offset, right.length);
  return sum;
}
