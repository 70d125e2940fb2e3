// Unpacks the compressed requests of one connection. A few kilobytes can unpack to gigabytes, so the output is counted
// piece by piece, and the work is done off the main thread, for one message at a time.
import { createGunzip, createInflate } from 'node:zlib';
import { invalidArgument, LhstarError, messageOf, StatusCode, unavailable } from '../errors';

const DECODERS = new Map([
  ['gzip', createGunzip],
  ['deflate', createInflate],
]);
const PIECE_BYTES = 64 * 1024;

export const ACCEPTED_ENCODINGS = ['identity', ...DECODERS.keys()].join(',');

/** Is told the size so far, after each piece. It throws an LhstarError to stop the work. */
type CheckSize = (bytes: number) => void;

/** Why a compressed message cannot be taken, on a call whose `grpc-encoding` is this. */
export function problemWithEncoding(encoding: string): LhstarError | undefined {
  if (DECODERS.has(encoding)) return undefined;
  const message = `a request is compressed, and its grpc-encoding is "${encoding}"; use gzip or deflate`;
  return new LhstarError(StatusCode.UNIMPLEMENTED, message);
}

export class Unpacker {
  private last: Promise<unknown> = Promise.resolve();

  /** `pack` gives the message when its turn comes, so that the line keeps none for a call that has ended. */
  unpack(encoding: string, pack: () => Buffer | undefined, checkSize: CheckSize): Promise<Buffer> {
    const unpacked = this.last.then(() => unpackNow(encoding, pack(), checkSize));
    this.last = unpacked.then(ignore, ignore);
    return unpacked;
  }
}

async function unpackNow(encoding: string, packed: Buffer | undefined, checkSize: CheckSize): Promise<Buffer> {
  if (packed === undefined) throw unavailable('the call has ended');
  const pieces: Buffer[] = [];
  let bytes = 0;
  try {
    for await (const piece of DECODERS.get(encoding)?.({ chunkSize: PIECE_BYTES }).end(packed) ?? []) {
      bytes += piece.length;
      checkSize(bytes);
      pieces.push(piece);
    }
  } catch (error) {
    throw error instanceof LhstarError
      ? error
      : invalidArgument(`the request is not valid ${encoding}: ${messageOf(error)}`);
  }
  return Buffer.concat(pieces, bytes);
}

function ignore(): void {}
