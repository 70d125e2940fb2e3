// What the client and the server agree on: how messages, deadlines and errors cross the wire in gRPC.
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http2';
import type { StatusObject } from '@grpc/grpc-js';
import { LhstarError, messageOf, StatusCode, unavailable } from '../errors';
import { type Codec, MAX_MESSAGE_BYTES } from '../rpc';
import { ACCEPTED_ENCODINGS } from './unpacker';

/** The bytes that a peer may send ahead of the reader. HTTP/2's default is 64 KiB for each round trip. */
export const WINDOW_BYTES = 4 * 1024 * 1024;
/** For clients, who are many. */
export const CLIENT_WINDOW_BYTES = 1024 * 1024;

/** Before each message: a flag for compression, and its length. */
export const PREFIX_BYTES = 5;
/** Node runs a longer timer at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

export const RESPONSE_HEADERS = {
  ':status': 200,
  'content-type': 'application/grpc+proto',
  'grpc-accept-encoding': ACCEPTED_ENCODINGS,
};

const TIMEOUT_UNITS_MS: Record<string, number> = { H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 };
const MAX_ERROR_CHARACTERS = 1000;

/** A trailer that tells the server's own error from one that a gRPC library or a proxy made up on the way. */
const FROM_HANDLER = 'lhstar-error';

/** A header by which the cluster's own processes say so in plaintext, where they have no certificate to show. */
export const PEER_HEADER = 'lhstar-peer';

export const TIMEOUT_HEADER = 'grpc-timeout';
/** `longestMs` of the call's options, in the format of a timeout. A server that does not know it keeps to the timeout. */
export const LONGEST_HEADER = 'lhstar-longest';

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

export function framed(message: Buffer): Buffer {
  const bytes = Buffer.allocUnsafe(PREFIX_BYTES + message.length);
  bytes[0] = 0;
  bytes.writeUInt32BE(message.length, 1);
  bytes.set(message, PREFIX_BYTES);
  return bytes;
}

/** In milliseconds; Infinity if the caller set none. */
export function timeoutIn(headers: IncomingHttpHeaders, name: string): number {
  const text = headers[name];
  if (text === undefined) return Number.POSITIVE_INFINITY;
  const [, count, unit] = /^(\d+)\s*([HMSmun])$/.exec(`${text}`) ?? [];
  if (count === undefined) throw new LhstarError(StatusCode.INTERNAL, `the header ${name} is not valid`);
  return Number(count) * TIMEOUT_UNITS_MS[unit];
}

/** gRPC allows eight digits, which come to 27 hours. */
export function timeoutText(timeoutMs: number): string {
  return `${Math.min(99_999_999, Math.max(0, Math.ceil(timeoutMs)))}m`;
}

export function noAnswerInTime(address: string): LhstarError {
  return new LhstarError(StatusCode.DEADLINE_EXCEEDED, `${address} did not answer in time`);
}

/** A status that promises nothing about what was done. */
export function statusHeaders(code: StatusCode, message: string): OutgoingHttpHeaders {
  return { 'grpc-status': code, 'grpc-message': encodeURI(oneLine(message)) };
}

/** A status that is marked as the server's own. */
export function trailersOf(error: LhstarError): OutgoingHttpHeaders {
  return { ...statusHeaders(error.code, error.message), [FROM_HANDLER]: '1', ...error.trailers() };
}

/**
 * The error for a call to `address` that ended with a status other than OK.
 *
 * Several codes promise that a write did not happen, and only the server can know that. grpc-js also reports such codes
 * for a reset stream, a proxy's HTTP status and a response that is too large, and a proxy may send any code. By
 * then the server may have done the work. So a code is believed only with the server's own trailer.
 */
export function errorOf(status: StatusObject, address: string): LhstarError {
  const code: StatusCode = status.code as number;
  const details = oneLine(status.details);
  if (status.metadata.get(FROM_HANDLER).length > 0) return new LhstarError(code, details);
  switch (code) {
    case StatusCode.DEADLINE_EXCEEDED:
      return noAnswerInTime(address);
    // The server says this of an unknown method, without the trailer. It promises nothing.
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
  // The round trip replaces half a surrogate pair, on which encodeURI would throw.
  return Buffer.from(line.trim()).toString();
}
