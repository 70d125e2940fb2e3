// A journal file is a row of frames, and a frame is one group commit. Numbers are little-endian.
//
//   0  "LHJ"           4  payload length (4)       12  CRC-32 of bytes 0 to 11, started from the
//   3  format (1)      8  CRC-32 of the payload        frame's offset in the file (4)
//
// The payload is JournalRecord messages, each after its length (4). A frame is written only when the one
// before is durable. So a power cut can tear only the last, and a bad frame before a good one is damage.
import { crc32 } from 'node:zlib';
import { NewerFormatError } from '../../cluster';
import { JournalRecord } from '../../messages';
import type { Disk } from '../../runtime';
import { BinaryWriter } from '../../wire';

export const JOURNAL_FORMAT = 1;
const MAGIC = Buffer.from('LHJ');
export const FRAME_HEADER_BYTES = 16;
const READ_AHEAD_BYTES = 1024 * 1024;

export class DamagedJournalError extends Error {}

export function encodeJournalRecord(record: Partial<JournalRecord>): Buffer {
  const { ledgers = [], column = 0, delta, slice, checkpointEnd = false } = record;
  const writer = new BinaryWriter().fixed32(0);
  const bytes = JournalRecord.encode({ ledgers, column, delta, slice, checkpointEnd }, writer).finish();
  bytes.writeUInt32LE(bytes.length - 4);
  return bytes;
}

export function decodeJournalRecords(payload: Buffer): JournalRecord[] {
  const records: JournalRecord[] = [];
  for (let offset = 0; offset < payload.length; ) {
    const end = offset + 4 + payload.readUInt32LE(offset);
    records.push(JournalRecord.decode(payload.subarray(offset + 4, end)));
    offset = end;
  }
  return records;
}

export function encodeFrame(payload: Uint8Array[], offset: number): Buffer {
  return Buffer.concat([encodeFrameHeader(payload, offset), ...payload]);
}

export function encodeFrameHeader(payload: Uint8Array[], offset: number): Buffer {
  const header = Buffer.allocUnsafe(FRAME_HEADER_BYTES);
  header.set(MAGIC);
  header[3] = JOURNAL_FORMAT;
  header.writeUInt32LE(lengthOf(payload), 4);
  header.writeUInt32LE(payloadChecksum(payload), 8);
  header.writeUInt32LE(headerChecksum(header, offset), 12);
  return header;
}

export function lengthOf(chunks: Uint8Array[]): number {
  return chunks.reduce((sum, { length }) => sum + length, 0);
}

function payloadChecksum(payload: Uint8Array[]): number {
  // zlib may take an empty buffer for a request to start over.
  return payload.reduce((checksum, chunk) => (chunk.length === 0 ? checksum : crc32(chunk, checksum)), 0);
}

function headerChecksum(header: Buffer, offset: number): number {
  return crc32(header.subarray(0, 12), offset % 2 ** 32);
}

/** The payload of a frame that is a file's only one; undefined if it is damaged. */
export function decodeFrame(frame: Buffer, name: string): Buffer | undefined {
  const payload = frame.subarray(FRAME_HEADER_BYTES);
  const whole = payloadLengthOf(frame, 0, name) === payload.length;
  return whole && payloadChecksum([payload]) === frame.readUInt32LE(8) ? payload : undefined;
}

function payloadLengthOf(header: Buffer, offset: number, name: string): number | undefined {
  if (header.length < FRAME_HEADER_BYTES || !header.subarray(0, 3).equals(MAGIC)) return undefined;
  if (header.readUInt32LE(12) !== headerChecksum(header, offset)) return undefined;
  if (header[3] > JOURNAL_FORMAT) throw new NewerFormatError(name, header[3], JOURNAL_FORMAT);
  return header.readUInt32LE(4);
}

/** Reads one file's frames in order, holding little more than one at a time. */
export class FrameReader {
  /** Where the frames read so far end. */
  offset = 0;
  private window: Buffer = Buffer.alloc(0);
  private windowStart = 0;

  constructor(
    private readonly disk: Disk,
    private readonly path: string,
  ) {}

  /** The next payload; undefined at the end of the file or at a bad frame. */
  async next(): Promise<Buffer | undefined> {
    const length = await this.payloadLengthAt(this.offset);
    if (length === undefined) return undefined;
    const frame = await this.bytesAt(this.offset, FRAME_HEADER_BYTES + length);
    const payload = frame.subarray(FRAME_HEADER_BYTES);
    if (payload.length < length || payloadChecksum([payload]) !== frame.readUInt32LE(8)) return undefined;
    this.offset += frame.length;
    return payload;
  }

  /** After the last good frame: what follows it. */
  async rest(): Promise<'nothing' | 'torn' | 'damaged'> {
    if ((await this.bytesAt(this.offset, 1)).length === 0) return 'nothing';
    for (let start = this.offset + 1; ; start += READ_AHEAD_BYTES - MAGIC.length) {
      const bytes = await this.bytesAt(start, READ_AHEAD_BYTES);
      for (let at = bytes.indexOf(MAGIC); at !== -1; at = bytes.indexOf(MAGIC, at + 1)) {
        if ((await this.payloadLengthAt(start + at)) !== undefined) return 'damaged';
      }
      if (bytes.length < READ_AHEAD_BYTES) return 'torn';
    }
  }

  private async payloadLengthAt(offset: number): Promise<number | undefined> {
    return payloadLengthOf(await this.bytesAt(offset, FRAME_HEADER_BYTES), offset, this.path);
  }

  private async bytesAt(offset: number, length: number): Promise<Buffer> {
    if (offset < this.windowStart || offset + length > this.windowStart + this.window.length) {
      this.window = (await this.disk.read(this.path, offset, Math.max(length, READ_AHEAD_BYTES))) ?? Buffer.alloc(0);
      this.windowStart = offset;
    }
    return this.window.subarray(offset - this.windowStart, offset - this.windowStart + length);
  }
}
