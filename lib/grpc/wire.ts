// What the client and the server agree on: how messages and errors cross the wire.
import { constants, type ServerHttp2Stream } from 'node:http2';
import { Metadata, type StatusObject } from '@grpc/grpc-js';
import { LhstarError, messageOf, StatusCode } from '../errors';
import { type Codec, MAX_MESSAGE_BYTES } from '../rpc';

/** The bytes that a peer may send ahead of the reader. HTTP/2's default is 64 KiB for each round trip. */
export const WINDOW_BYTES = 4 * 1024 * 1024;
/** For clients, who are many. */
export const CLIENT_WINDOW_BYTES = 1024 * 1024;

const MAX_ERROR_CHARACTERS = 1000;

/** A trailer that tells a handler's error from one that the gRPC library made up for a broken connection. */
const FROM_HANDLER = 'lhstar-error';

export function encode<Message>(codec: Codec<Message>, message: Message): Buffer {
  const bytes = codec.encode(message).finish();
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function decode<Message>(codec: Codec<Message>, bytes: Buffer, kind: 'request' | 'response'): Message {
  try {
    return codec.decode(bytes);
  } catch (error) {
    if (error instanceof LhstarError) throw error;
    const code = kind === 'request' ? StatusCode.INVALID_ARGUMENT : StatusCode.INTERNAL;
    throw new LhstarError(code, `the ${kind} does not decode: ${oneLine(messageOf(error))}`);
  }
}

export function oversized(bytes: Buffer): LhstarError | undefined {
  if (bytes.length <= MAX_MESSAGE_BYTES) return undefined;
  const message = `a message of ${bytes.length} bytes is over the limit of ${MAX_MESSAGE_BYTES}`;
  return new LhstarError(StatusCode.RESOURCE_EXHAUSTED, message);
}

export function statusOf(error: LhstarError): StatusObject {
  const metadata = new Metadata();
  metadata.set(FROM_HANDLER, '1');
  for (const [name, value] of Object.entries(error.trailers())) metadata.set(name, value);
  return { code: error.code as number, details: oneLine(error.message), metadata };
}

/** Ends a call without the library, and tells the client to stop sending. */
export function refuse(stream: ServerHttp2Stream, { code, message }: LhstarError): void {
  if (stream.destroyed || stream.closed) return;
  if (stream.headersSent) {
    stream.close(constants.NGHTTP2_CANCEL);
    return;
  }
  const status = { 'grpc-status': code, 'grpc-message': encodeURI(oneLine(message)), [FROM_HANDLER]: '1' };
  const headers = { ':status': 200, 'content-type': 'application/grpc+proto', 'grpc-accept-encoding': 'identity' };
  stream.respond({ ...headers, ...status }, { endStream: true });
  stream.resume();
  // Closed in this turn, Node 22 sends the reset in place of the status. But the library must stop at once,
  // or it would run the handler or answer a second time.
  setImmediate(() => stream.close());
  stream.emit('close');
}

/** The error for a call to `address` that ended with a status other than OK. */
export function errorOf(status: StatusObject, address: string): LhstarError {
  const code: StatusCode = status.code as number;
  const details = oneLine(status.details);
  if (status.metadata.get(FROM_HANDLER).length > 0) return new LhstarError(code, details);
  switch (code) {
    case StatusCode.DEADLINE_EXCEEDED:
      return new LhstarError(code, `${address} did not answer in time`);
    // The library reports a broken connection under any of these, depending on the moment.
    case StatusCode.UNAVAILABLE:
    case StatusCode.CANCELLED:
    case StatusCode.INTERNAL:
    case StatusCode.UNKNOWN:
      return new LhstarError(StatusCode.UNAVAILABLE, `cannot reach ${address}: ${causeIn(details)}`);
    default:
      return new LhstarError(code, `${address}: ${details}`);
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
