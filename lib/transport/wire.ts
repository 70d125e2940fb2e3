// What the client and the server agree on: how messages and errors cross the wire.
import type { OutgoingHttpHeaders } from 'node:http2';
import { Metadata, type StatusObject } from '@grpc/grpc-js';
import { LhstarError, messageOf, StatusCode, unavailable } from '../errors';
import { type Codec, MAX_MESSAGE_BYTES } from '../rpc';

/** The bytes that a peer may send ahead of the reader. HTTP/2's default is 64 KiB for each round trip. */
export const WINDOW_BYTES = 4 * 1024 * 1024;
/** For clients, who are many. */
export const CLIENT_WINDOW_BYTES = 1024 * 1024;

const MAX_ERROR_CHARACTERS = 1000;

/** A trailer that tells the server's own error from one that a gRPC library or a proxy made up on the way. */
const FROM_HANDLER = 'lhstar-error';

/** A header by which the cluster's own processes say so in plaintext, where they have no certificate to show. */
export const PEER_HEADER = 'lhstar-peer';

export function encode<Message>(codec: Codec<Message>, message: Message): Buffer {
  const bytes = codec.encode(message).finish();
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function decode<Message>(codec: Codec<Message>, bytes: Buffer, kind: 'request' | 'response'): Message {
  try {
    return codec.decode(bytes);
  } catch (error) {
    if (error instanceof LhstarError && kind === 'request') throw error;
    const code = kind === 'request' ? StatusCode.INVALID_ARGUMENT : StatusCode.INTERNAL;
    throw new LhstarError(code, `the ${kind} does not decode: ${oneLine(messageOf(error))}`);
  }
}

/** `code` may be RESOURCE_EXHAUSTED only if nothing has been done yet, since that is what it promises. */
export function oversized(bytes: Buffer, code: StatusCode): LhstarError | undefined {
  if (bytes.length <= MAX_MESSAGE_BYTES) return undefined;
  const message = `a message of ${bytes.length} bytes is over the limit of ${MAX_MESSAGE_BYTES}`;
  return new LhstarError(code, message);
}

export function statusOf(error: LhstarError): StatusObject {
  const metadata = new Metadata();
  metadata.set(FROM_HANDLER, '1');
  for (const [name, value] of Object.entries(error.trailers())) metadata.set(name, value);
  return { code: error.code as number, details: oneLine(error.message), metadata };
}

/** The whole response to a call that is refused before the library has answered it. */
export function headersOf({ code, message }: LhstarError): OutgoingHttpHeaders {
  const status = { 'grpc-status': code, 'grpc-message': encodeURI(oneLine(message)), [FROM_HANDLER]: '1' };
  return { ':status': 200, 'content-type': 'application/grpc+proto', 'grpc-accept-encoding': 'identity', ...status };
}

/**
 * The error for a call to `address` that ended with a status other than OK.
 *
 * Several codes promise that a write did not happen, and only the server can know that. The library also makes such codes
 * of a reset stream, of a proxy's HTTP status and of a response that is too large, and a proxy may send any code. By
 * then the server may have done the work. So a code is believed only with the server's own trailer.
 */
export function errorOf(status: StatusObject, address: string): LhstarError {
  const code: StatusCode = status.code as number;
  const details = oneLine(status.details);
  if (status.metadata.get(FROM_HANDLER).length > 0) return new LhstarError(code, details);
  switch (code) {
    case StatusCode.DEADLINE_EXCEEDED:
      return new LhstarError(code, `${address} did not answer in time`);
    // The server's library says this of an unknown method, without the trailer. It promises nothing.
    case StatusCode.UNIMPLEMENTED:
      return new LhstarError(code, `${address}: ${details}`);
    // The library reports a broken connection under any of these, depending on the moment.
    case StatusCode.UNAVAILABLE:
    case StatusCode.CANCELLED:
    case StatusCode.INTERNAL:
    case StatusCode.UNKNOWN:
      return unavailable(`cannot reach ${address}: ${causeIn(details)}`);
    default:
      return unavailable(`the call to ${address} ended on the way, with ${StatusCode[code] ?? code}: ${details}`);
  }
}

const CAUSES: [RegExp, string][] = [
  [/ECONNREFUSED/, 'connection refused'],
  [/ENOTFOUND|EAI_AGAIN/, 'the host name does not resolve'],
  [/EHOSTUNREACH|ENETUNREACH/, 'no route to the host'],
  [/EMFILE|ENFILE/, 'too many open files'],
  [/certificate has expired|not yet valid/, 'its certificate has expired, or is not valid yet'],
  [/certificate is not for/, 'its certificate is for another name'],
  [/self.signed certificate|unable to (verify|get)|certificate signature/, 'its certificate is not from a trusted CA'],
  [/wrong version number|packet length too long|before secure TLS/, 'it does not speak TLS'],
  [/Protocol error|HTTP status/i, 'it does not speak gRPC'],
  [/No connection established/, 'the connection failed'],
];

function causeIn(details: string): string {
  return CAUSES.find(([pattern]) => pattern.test(details))?.[1] ?? 'the connection was lost';
}

function oneLine(text: string): string {
  const line = text.slice(0, MAX_ERROR_CHARACTERS).replace(/\s*[\p{Cc}\p{Bidi_Control}\p{Zl}\p{Zp}][\s\p{Cc}]*/gu, ' ');
  // The round trip replaces half a surrogate pair, on which the library's encodeURI would throw.
  return Buffer.from(line.trim()).toString();
}
