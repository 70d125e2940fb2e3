// A backup file is a preamble and then *frames*, each a type, a length, a payload and a SHA-256 digest.
import { createHash } from 'node:crypto';
import { UsageError } from '../context';

/** The high bit and the line ending show a transfer that treated the file as text. */
export const BACKUP_MAGIC = Buffer.from('\x89LHSBK\r\n', 'latin1');
const BACKUP_FORMAT_VERSION = 1;

const PREAMBLE_BYTES = BACKUP_MAGIC.length + 4;
const FRAME_HEAD_BYTES = 5;
const DIGEST_BYTES = 32;
/** A frame's length is used before its digest is checked, so a damaged one must not make the reader allocate more. */
const MAX_PAYLOAD_BYTES = 16 * 1024 * 1024;

export interface Frame {
  /** One ASCII letter. */
  type: string;
  payload: Buffer;
}

/** Returns fewer than `length` bytes only at the end of the file. */
export type ReadAt = (offset: number, length: number) => Promise<Buffer>;

export function damagedBackup(cause: string): UsageError {
  return new UsageError(`the backup is damaged: ${cause}`);
}

/** Each digest covers the one before, so frames cannot be dropped, repeated or swapped unseen. */
export async function* encodeFrames(
  frames: AsyncIterable<Frame> | Iterable<Frame>,
  version = BACKUP_FORMAT_VERSION,
): AsyncGenerator<Buffer> {
  const preamble = Buffer.concat([BACKUP_MAGIC], PREAMBLE_BYTES);
  preamble.writeUInt32LE(version, BACKUP_MAGIC.length);
  let digest = sha256(preamble);
  yield Buffer.concat([preamble, digest]);
  for await (const { type, payload } of frames) {
    const head = Buffer.alloc(FRAME_HEAD_BYTES, type, 'latin1');
    head.writeUInt32LE(payload.length, 1);
    digest = sha256(digest, head, payload);
    yield Buffer.concat([head, payload, digest]);
  }
}

/** Yields frames up to the end of the file, each only once its digest has been checked. */
export async function* decodeFrames(readAt: ReadAt): AsyncGenerator<Frame & { endOffset: number }> {
  let digest = checkPreamble(await readAt(0, PREAMBLE_BYTES + DIGEST_BYTES));
  for (let offset = PREAMBLE_BYTES + DIGEST_BYTES; ; ) {
    const head = await readAt(offset, FRAME_HEAD_BYTES);
    if (head.length === 0) return;
    const cutShort = (): Error => damagedBackup(`it is cut short, inside the frame at byte ${offset}`);
    if (head.length < FRAME_HEAD_BYTES) throw cutShort();
    const length = head.readUInt32LE(1);
    if (length > MAX_PAYLOAD_BYTES) throw damagedBackup(`the frame at byte ${offset} has an impossible length`);
    const body = await readAt(offset + FRAME_HEAD_BYTES, length + DIGEST_BYTES);
    if (body.length < length + DIGEST_BYTES) throw cutShort();
    const payload = body.subarray(0, length);
    digest = sha256(digest, head, payload);
    if (!digest.equals(body.subarray(length))) throw damagedBackup(`the frame at byte ${offset} fails its checksum`);
    offset += FRAME_HEAD_BYTES + body.length;
    yield { type: head.toString('latin1', 0, 1), payload, endOffset: offset };
  }
}

/** The preamble has a digest of its own, which tells a newer version from a damaged version number. */
function checkPreamble(bytes: Buffer): Buffer {
  if (bytes.length === 0) throw new UsageError('the backup is empty');
  const magic = bytes.subarray(0, BACKUP_MAGIC.length);
  if (!magic.equals(BACKUP_MAGIC.subarray(0, magic.length))) {
    throw new UsageError('this is not a backup, or its start is damaged; for JSON Lines or CSV, use "lhstar import"');
  }
  if (bytes.length < PREAMBLE_BYTES + DIGEST_BYTES) throw damagedBackup('it is cut short, inside its preamble');
  const digest = sha256(bytes.subarray(0, PREAMBLE_BYTES));
  if (!digest.equals(bytes.subarray(PREAMBLE_BYTES))) throw damagedBackup('its preamble fails its checksum');
  const version = bytes.readUInt32LE(BACKUP_MAGIC.length);
  if (version !== BACKUP_FORMAT_VERSION) {
    throw new UsageError(
      `the backup has format version ${version}, and this lhstar reads version ${BACKUP_FORMAT_VERSION}; ` +
        'restore it with a newer lhstar',
    );
  }
  return digest;
}

function sha256(...parts: Buffer[]): Buffer {
  const hash = createHash('sha256');
  for (const part of parts) hash.update(part);
  return hash.digest();
}
