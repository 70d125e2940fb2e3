// A record as it lies in its slot, little-endian, followed by zeros:
//
//   0  checksum of the rest (4)     6  value length (4)     18  expiry in ms, 0 for never (6)
//   4  key length (2)              10  version (8)          24  key, then value
//
// The top bit of the key length is set if the value is followed by a group key (8, a double), as in a primary bucket.

import { recordChecksum } from '../../hash';
import { keepShapeOf } from '../../shapes';

export const HEADER_BYTES = 24;
const KEY_LENGTH = 4;
const VALUE_LENGTH = 6;
const VERSION = 10;
const EXPIRY = 18;
const TWO_TO_32 = 2 ** 32;
export const GROUP_KEY_BYTES = 8;
const HAS_GROUP_KEY = 0x8000;

export function encodeRecord(
  key: Uint8Array,
  value: Uint8Array,
  version: number,
  expiresAtMs: number,
  groupKey = 0,
): Buffer {
  const end = HEADER_BYTES + key.length + value.length;
  const record = Buffer.allocUnsafe(groupKey === 0 ? end : end + GROUP_KEY_BYTES);
  if (groupKey !== 0) record.writeDoubleLE(groupKey, end);
  record.writeUInt16LE(groupKey === 0 ? key.length : key.length | HAS_GROUP_KEY, KEY_LENGTH);
  record.writeUInt32LE(value.length, VALUE_LENGTH);
  record.writeUInt32LE(version % TWO_TO_32, VERSION);
  record.writeUInt32LE(Math.floor(version / TWO_TO_32), VERSION + 4);
  record.writeUIntLE(expiresAtMs, EXPIRY, 6);
  record.set(key, HEADER_BYTES);
  record.set(value, HEADER_BYTES + key.length);
  record.writeUInt32LE(checksumOf(record, 0, record.length), 0);
  return record;
}

export function expiryOf(record: Buffer): number {
  return record.readUIntLE(EXPIRY, 6);
}

function checksumOf(bytes: Buffer, offset: number, length: number): number {
  return recordChecksum(new Uint8Array(bytes.buffer, bytes.byteOffset + offset + KEY_LENGTH, length - KEY_LENGTH));
}

/** The sign of a stored record's key against another. For short keys, this is quicker than a call into Node. */
export function compareKeyAt(bytes: Uint8Array, offset: number, key: Uint8Array): number {
  const length = (bytes[offset + KEY_LENGTH] | (bytes[offset + KEY_LENGTH + 1] << 8)) & ~HAS_GROUP_KEY;
  const shared = Math.min(length, key.length);
  for (let index = 0; index < shared; index++) {
    const difference = bytes[offset + HEADER_BYTES + index] - key[index];
    if (difference !== 0) return difference;
  }
  return length - key.length;
}

/** Reads a record in place. It is valid only until the slot changes. */
export class StoredRecord {
  constructor(
    readonly bytes: Buffer,
    readonly offset = 0,
  ) {}

  get length(): number {
    return this.hasGroupKey ? this.valueEnd + GROUP_KEY_BYTES : this.valueEnd;
  }

  /** 0 for none. */
  get groupKey(): number {
    return this.hasGroupKey ? this.bytes.readDoubleLE(this.offset + this.valueEnd) : 0;
  }

  /** Tells this record from any other that has been in its place. Never 0. */
  get stamp(): number {
    return this.bytes.readUInt32LE(this.offset) || 1;
  }

  get key(): Buffer {
    const start = this.offset + HEADER_BYTES;
    return this.bytes.subarray(start, start + this.keyLength);
  }

  get value(): Buffer {
    return this.bytes.subarray(this.offset + HEADER_BYTES + this.keyLength, this.offset + this.valueEnd);
  }

  /** The value in memory of its own. */
  copyValue(): Buffer {
    const { value } = this;
    const copy = Buffer.allocUnsafe(value.length);
    copy.set(value);
    return copy;
  }

  get whole(): Buffer {
    return this.bytes.subarray(this.offset, this.offset + this.length);
  }

  get version(): number {
    const start = this.offset + VERSION;
    return this.bytes.readUInt32LE(start) + this.bytes.readUInt32LE(start + 4) * TWO_TO_32;
  }

  get expiresAtMs(): number {
    return this.bytes.readUIntLE(this.offset + EXPIRY, 6);
  }

  isExpired(wallMs: number): boolean {
    const { expiresAtMs } = this;
    return expiresAtMs !== 0 && expiresAtMs <= wallMs;
  }

  /** Whether the record fits in `room` bytes and matches its checksum. Nothing else is safe to ask otherwise. */
  isSound(room: number): boolean {
    if (room < HEADER_BYTES || this.keyLength === 0) return false;
    const { bytes, offset, length } = this;
    return length <= room && bytes.readUInt32LE(offset) === checksumOf(bytes, offset, length);
  }

  hasKey(key: Uint8Array): boolean {
    if (this.keyLength !== key.length) return false;
    const start = this.offset + HEADER_BYTES;
    for (let index = 0; index < key.length; index++) {
      if (this.bytes[start + index] !== key[index]) return false;
    }
    return true;
  }

  private get keyLength(): number {
    return this.bytes.readUInt16LE(this.offset + KEY_LENGTH) & ~HAS_GROUP_KEY;
  }

  private get hasGroupKey(): boolean {
    return this.bytes[this.offset + KEY_LENGTH + 1] << 8 >= HAS_GROUP_KEY;
  }

  private get valueEnd(): number {
    return HEADER_BYTES + this.keyLength + this.bytes.readUInt32LE(this.offset + VALUE_LENGTH);
  }
}

keepShapeOf(new StoredRecord(Buffer.alloc(0)));
