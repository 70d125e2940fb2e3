import { keepShapeOf } from '../shapes';

export const NO_BYTES = Buffer.alloc(0);

/** A field of bytes keeps no more than this of its message alive, besides itself. */
const WINDOW_BYTES = 16 * 1024;
const LEAST_SHARED_BYTES = 64 * 1024;
const MAX_VARINT_BYTES = 10;
const MAX_GROUP_DEPTH = 100;

const VARINT = 0;
const FIXED_64 = 1;
const DELIMITED = 2;
const START_GROUP = 3;
const END_GROUP = 4;
const FIXED_32 = 5;

export class BinaryReader {
  pos = 0;
  readonly len: number;
  private readonly source: Buffer;
  /** A copy of the source up to `windowEnd`. Position p is at p + `windowShift` in it. */
  private window: ArrayBufferLike = NO_BYTES.buffer;
  private windowShift = 0;
  private windowEnd = 0;

  constructor(bytes: Uint8Array) {
    this.source = bytes instanceof Buffer ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    this.len = bytes.length;
  }

  uint32(): number {
    const first = this.byte();
    if (first < 0x80) return first;
    let value = first & 0x7f;
    for (let shift = 7; shift < 7 * MAX_VARINT_BYTES; shift += 7) {
      const byte = this.byte();
      if (shift < 32) value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value >>> 0;
    }
    throw new Error('a number is too long');
  }

  int32(): number {
    return this.uint32() | 0;
  }

  sint32(): number {
    const zigzag = this.uint32();
    return (zigzag >>> 1) ^ -(zigzag & 1);
  }

  uint64(): number {
    const value = this.varint();
    if (value > Number.MAX_SAFE_INTEGER) throw new Error('a 64-bit field is 2^53 or more');
    // V8 keeps a small integer in place, but not one that has been through a double.
    return value <= 0x3fffffff ? value | 0 : value;
  }

  sint64(): string {
    const start = this.pos;
    this.varint();
    let bits = 0n;
    for (let at = this.pos - 1; at >= start; at--) bits = (bits << 7n) | BigInt(this.source[at] & 0x7f);
    const zigzag = BigInt.asUintN(64, bits);
    return String((zigzag >> 1n) ^ -(zigzag & 1n));
  }

  bool(): boolean {
    return this.varint() !== 0;
  }

  fixed32(): number {
    return this.source.readUInt32LE(this.take(4));
  }

  double(): number {
    return this.source.readDoubleLE(this.take(8));
  }

  string(): string {
    const start = this.take(this.uint32());
    return this.source.toString('utf8', start, this.pos);
  }

  /**
   * Short fields that lie together are copied together, since a copy costs more to begin than to make. A field that is
   * most of a large message is not copied, so the message must not be changed afterwards.
   */
  bytes(): Buffer {
    const length = this.uint32();
    const start = this.take(length);
    if (length === 0) return NO_BYTES;
    if (length >= LEAST_SHARED_BYTES && 2 * length > this.source.buffer.byteLength) {
      return this.source.subarray(start, this.pos);
    }
    if (this.pos > this.windowEnd) this.copyWindow(start, length);
    return Buffer.from(this.window, start + this.windowShift, length);
  }

  /** Reads the length of a nested message or a packed list, and returns the position after it. */
  fieldEnd(): number {
    return this.uint32() + this.pos;
  }

  /** Skips the value of an unknown field. Returns false for a tag that ends the message instead. */
  skipField(tag: number): boolean {
    if (tag === 0 || (tag & 7) === END_GROUP) return false;
    this.skip(tag & 7);
    return true;
  }

  skip(wireType: number, depth = 0): void {
    if (wireType === VARINT) this.varint();
    else if (wireType === FIXED_64) this.take(8);
    else if (wireType === DELIMITED) this.take(this.uint32());
    else if (wireType === FIXED_32) this.take(4);
    else if (wireType !== START_GROUP || depth >= MAX_GROUP_DEPTH) throw new Error(`cannot skip wire type ${wireType}`);
    else for (let type = this.uint32() & 7; type !== END_GROUP; type = this.uint32() & 7) this.skip(type, depth + 1);
  }

  /** Exact up to 2^53. */
  private varint(): number {
    let value = 0;
    for (let count = 0, scale = 1; count < MAX_VARINT_BYTES; count++, scale *= 0x80) {
      const byte = this.byte();
      value += (byte & 0x7f) * scale;
      if (byte < 0x80) return value;
    }
    throw new Error('a number is too long');
  }

  private byte(): number {
    return this.source[this.take(1)];
  }

  /** Moves past some bytes, and returns where they start. */
  private take(length: number): number {
    const start = this.pos;
    if (length > this.len - start) throw new Error('it ends in the middle of a field');
    this.pos = start + length;
    return start;
  }

  private copyWindow(start: number, length: number): void {
    this.windowEnd = length > WINDOW_BYTES / 4 ? start + length : Math.min(this.len, start + WINDOW_BYTES);
    const copy = Buffer.allocUnsafe(this.windowEnd - start);
    this.source.copy(copy, 0, start, this.windowEnd);
    this.window = copy.buffer;
    this.windowShift = copy.byteOffset - start;
  }
}

keepShapeOf(new BinaryReader(NO_BYTES));
