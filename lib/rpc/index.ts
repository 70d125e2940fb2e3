// Remote calls, as the services see them. lib/transport implements this with gRPC, and the simulator in memory.
//
// A method is one RPC with its codecs, and a route is a method with its handler. There are three kinds: `unary`,
// `iterate` (one request and many responses), and `stream` (many messages each way, with a Sender and a Receiver at
// each end). A method's audience says who may call it. Every failure that crosses the network is an LhstarError.
import type { LhstarError } from '../errors';

/** The largest message in either direction: one largest value with room to spare, or a full delta tail. */
export const MAX_MESSAGE_BYTES = 64 * 1024 * 1024;

export interface Codec<Message> {
  encode(message: Message): { finish(): Uint8Array };
  decode(bytes: Uint8Array): Message;
}

export interface Method<Request, Response> {
  /** As gRPC has it: `/package.Service/Method`. */
  path: string;
  requestType: Codec<Request>;
  responseType: Codec<Response>;
  requestStream: boolean;
  responseStream: boolean;
}

export interface CallOptions {
  /** May be Infinity. */
  timeoutMs: number;
  /**
   * Allows for a slow link, in a call with one response. `timeoutMs` then limits the handler's time, and the time for
   * which the link may stand still. The whole call may take this long.
   */
  longestMs?: number | undefined;
  signal?: AbortSignal | undefined;
}

/** The sending half of a two-way stream. Senders bound their own bytes in flight. */
export interface Sender<Message> {
  /** Encodes at once, so the message's buffers may change afterwards. Does nothing once the stream has ended. */
  send(message: Message): void;
  /** Ends both directions. Messages in flight may be lost, and the local receiver hears nothing more. */
  close(error?: LhstarError): void;
}

/** A server's half, which does not choose how much it is sent or how fast its answers are read. */
export interface ServerSender<Message> extends Sender<Message> {
  readonly caller?: CallerCredentials | undefined;
  /** What the peer has not taken yet. */
  readonly unsentBytes: number;
  /** The part of that which has gone out already, of a large message. It still takes memory. */
  readonly partlySentBytes?: number;
  /** Runs `action` once, when all that has been sent is taken. A later call replaces it. */
  whenSent(action: () => void): void;
  /** While false, no message is delivered, and flow control holds the peer back. */
  setReading(reading: boolean): void;
}

/** The receiving half. Messages come in order, never during the call that opened the stream. */
export interface Receiver<Message> {
  message(message: Message): void;
  /** A stock client has sent its last message, and waits for the answers. */
  halfClosed?(): void;
  /** Called once when the peer or the network ends the stream. */
  end(error: LhstarError): void;
}

/**
 * Outgoing calls. Every failure is an LhstarError. A call to an address where nothing listens fails at once
 * with UNAVAILABLE; one to a peer that is paused or cut off may hang until its timeout.
 */
export interface Network {
  call<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    request: Request,
    options: CallOptions,
  ): Promise<Response>;
  /** A stream of responses, read only as fast as the caller iterates. Leaving the loop cancels it. */
  iterate<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    request: Request,
    options: CallOptions,
  ): AsyncIterable<Response>;
  open<Request, Response>(
    address: string,
    method: Method<Request, Response>,
    receiver: Receiver<Response>,
  ): Sender<Request>;
  /**
   * For how long the link to a peer has carried nothing but keepalives; Infinity with no connection. On a slow link, an
   * answer can be late by minutes while this stays small. It says nothing of any one call, so no lease may rest on it.
   */
  stillMs(address: string): number;
}

/** How the caller has identified itself. The simulator has no credentials, and gives none. */
export interface CallerCredentials {
  /** It has shown the certificate of one of the cluster's own processes. */
  isPeer: boolean;
  token: string | undefined;
}

/** Whom a method is for. Whatever is not known to be for others is internal. */
export function audienceOf(path: string): 'public' | 'health' | 'reflection' | 'internal' {
  if (path.startsWith('/lhstar.v1.')) return 'public';
  if (path.startsWith('/grpc.health.v1.Health/')) return 'health';
  return path.startsWith('/grpc.reflection.') ? 'reflection' : 'internal';
}

export interface CallContext {
  caller?: CallerCredentials | undefined;
  /** What is left of the caller's deadline; Infinity if it set none. */
  timeoutMs: number;
  /**
   * If the caller has given `longestMs`: lets the handler take what is left of that, and returns it. For a handler that
   * keeps `timeoutMs` by itself, unless it is held up by a slow link of its own.
   */
  prolong?: (() => number) | undefined;
}

// Handlers fail a call by throwing an LhstarError, also from a Receiver's message().
export type UnaryHandler<Request, Response> = (request: Request, context: CallContext) => Response | Promise<Response>;
export type IterateHandler<Request, Response> = (request: Request, context: CallContext) => AsyncIterable<Response>;
export type StreamHandler<Request, Response> = (sender: ServerSender<Response>) => Receiver<Request>;

/** A method with its handler, the message types erased. */
export type Route = { method: Method<unknown, unknown> } & (
  | { kind: 'unary'; handler: UnaryHandler<unknown, unknown> }
  | { kind: 'iterate'; handler: IterateHandler<unknown, unknown> }
  | { kind: 'stream'; handler: StreamHandler<unknown, unknown> }
);

type HandlerOf<M> =
  M extends Method<infer Request, infer Response>
    ? M extends { requestStream: true }
      ? StreamHandler<Request, Response>
      : M extends { responseStream: true }
        ? IterateHandler<Request, Response>
        : UnaryHandler<Request, Response>
    : never;

/** Pairs each method of a service with its handler. The types demand one for every method. */
export function routesOf<Methods extends Record<string, Method<unknown, unknown>>>(
  methods: Methods,
  handlers: { [Name in keyof Methods]: HandlerOf<Methods[Name]> },
): Route[] {
  return Object.entries(methods).map(([name, method]) => {
    const kind = method.requestStream ? 'stream' : method.responseStream ? 'iterate' : 'unary';
    return { method, kind, handler: handlers[name] } as Route;
  });
}
