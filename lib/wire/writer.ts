import { keepShapeOf } from '../shapes';
import { NO_BYTES } from './reader';

const FIRST_BYTES = 64 * 1024;
/** A message that has outgrown this takes its buffer with it. */
const MAX_REUSED_BYTES = 1024 * 1024;
const MAX_VARINT_BYTES = 10;
/** Up to here a loop is quicker than a call. */
const SHORT_BYTES = 24;

/** The buffer of the last writer that has finished. */
let spare: Buffer | undefined;

export class BinaryWriter {
  private buffer = spare ?? Buffer.allocUnsafeSlow(FIRST_BYTES);
  private end = 0;
  /** For each nested message that is open: where its length goes, and where it starts. */
  private readonly open: number[] = [];
  /** By depth, the bytes that the last length took. Neighbours are mostly alike, so few have to be moved. */
  private readonly widths: number[] = [];

  constructor() {
    spare = undefined;
  }

  uint32(value: number): this {
    if (value >>> 0 !== value) throw invalid('uint32', value);
    this.reserve(5);
    this.end = putVarint(this.buffer, this.end, value);
    return this;
  }

  int32(value: number): this {
    if ((value | 0) !== value) throw invalid('int32', value);
    return value >= 0 ? this.uint32(value) : this.bits(BigInt(value));
  }

  sint32(value: number): this {
    if ((value | 0) !== value) throw invalid('int32', value);
    return this.uint32(((value << 1) ^ (value >> 31)) >>> 0);
  }

  uint64(value: number): this {
    if (value >>> 0 === value) return this.uint32(value);
    if (!Number.isInteger(value) || value < 0 || value >= 2 ** 64) throw invalid('uint64', value);
    if (value > Number.MAX_SAFE_INTEGER) return this.bits(BigInt(value));
    this.reserve(MAX_VARINT_BYTES);
    const { buffer } = this;
    for (let shift = 0; shift < 28; shift += 7) buffer[this.end++] = (value >>> shift) | 0x80;
    this.end = putVarint(buffer, this.end, Math.floor(value / 2 ** 28));
    return this;
  }

  sint64(text: string): this {
    const value = BigInt(text);
    if (BigInt.asIntN(64, value) !== value) throw invalid('int64', text);
    return this.bits((value << 1n) ^ (value >> 63n));
  }

  bool(value: boolean): this {
    return this.uint32(value ? 1 : 0);
  }

  fixed32(value: number): this {
    if (value >>> 0 !== value) throw invalid('uint32', value);
    this.reserve(4);
    this.end = this.buffer.writeUInt32LE(value, this.end);
    return this;
  }

  double(value: number): this {
    this.reserve(8);
    this.end = this.buffer.writeDoubleLE(value, this.end);
    return this;
  }

  string(value: string): this {
    const length = Buffer.byteLength(value);
    this.uint32(length).reserve(length);
    this.end += this.buffer.write(value, this.end, length);
    return this;
  }

  bytes(value: Uint8Array): this {
    const { length } = value;
    this.uint32(length).reserve(length);
    const { buffer, end } = this;
    if (length > SHORT_BYTES) buffer.set(value, end);
    else for (let index = 0; index < length; index++) buffer[end + index] = value[index];
    this.end = end + length;
    return this;
  }

  /** Opens a nested message, or a packed list. */
  fork(): this {
    const depth = this.open.length >> 1;
    if (depth === this.widths.length) this.widths.push(1);
    const width = this.widths[depth];
    this.reserve(width);
    this.open.push(this.end, this.end + width);
    this.end += width;
    return this;
  }

  join(): this {
    const start = this.open.pop() ?? 0;
    const lengthAt = this.open.pop() ?? 0;
    const length = this.end - start;
    const width = (((31 - Math.clz32(length | 1)) / 7) | 0) + 1;
    if (lengthAt + width !== start) {
      this.reserve(width);
      this.buffer.copyWithin(lengthAt + width, start, this.end);
      this.end = lengthAt + width + length;
      this.widths[this.open.length >> 1] = width;
    }
    putVarint(this.buffer, lengthAt, length);
    return this;
  }

  finish(): Buffer {
    const { buffer, end } = this;
    this.buffer = NO_BYTES;
    this.end = 0;
    if (buffer.length > MAX_REUSED_BYTES) return buffer.subarray(0, end);
    spare = buffer;
    const message = Buffer.allocUnsafe(end);
    buffer.copy(message, 0, 0, end);
    return message;
  }

  private bits(value: bigint): this {
    this.reserve(MAX_VARINT_BYTES);
    let rest = BigInt.asUintN(64, value);
    for (; rest >= 0x80n; rest >>= 7n) this.buffer[this.end++] = Number(rest & 0x7fn) | 0x80;
    this.buffer[this.end++] = Number(rest);
    return this;
  }

  private reserve(length: number): void {
    if (this.end + length > this.buffer.length) this.grow(this.end + length);
  }

  /** A large field is mostly followed by a few small ones. */
  private grow(length: number): void {
    const grown = Buffer.allocUnsafeSlow(Math.max(length + FIRST_BYTES, 2 * this.buffer.length));
    this.buffer.copy(grown, 0, 0, Math.min(this.end, this.buffer.length));
    this.buffer = grown;
  }
}

keepShapeOf(new BinaryWriter());

/** Returns the position after it. */
function putVarint(buffer: Buffer, start: number, value: number): number {
  let at = start;
  let rest = value;
  for (; rest > 0x7f; rest >>>= 7) buffer[at++] = rest | 0x80;
  buffer[at] = rest;
  return at + 1;
}

function invalid(type: string, value: unknown): Error {
  return new Error(`${value} is not a valid ${type}`);
}
