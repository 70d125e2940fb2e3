// The only shipped code that leans on what a dependency does not promise. Each exception says what the public way
// would cost, and has a test in test/unit/transport/private-interfaces.test.ts that fails if the dependency changes.
import type { ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { Channel, type ChannelCredentials, type ChannelOptions, experimental } from '@grpc/grpc-js';
import { splitAddress } from './address';

const NO_BYTES = Buffer.alloc(0);

/**
 * Gives `take` each chunk of a request as it arrives, and then null. Once `take` returns false, the stream's
 * flow-control window stays as it is until the returned function is called. What the window allows still arrives.
 *
 * This rests on Node handing a stream its bytes through `push`. The public way to hold a sender back is `pause`, but a
 * paused stream gathers a whole window of 1 MiB without an event, and dropping those bytes widens the window. They
 * could be neither counted nor freed, and 4,096 waiting or refused calls would hold 4 GiB.
 */
export function takeChunks(stream: ServerHttp2Stream, take: (chunk: Buffer | null) => boolean): () => void {
  const push = stream.push.bind(stream);
  stream.push = (chunk: Buffer | null): boolean => {
    const wantsMore = take(chunk);
    return chunk === null ? push(null) : wantsMore;
  };
  // Node frees a stream only once its end has been read.
  stream.resume();
  return () => push(NO_BYTES);
}

/**
 * A call without the stream that grpc-js's Client puts on top. The library calls this type opaque. Its stream reads 16
 * messages ahead whatever their size, so a scan that is not being read would hold 16 pages in place of one.
 */
export function createCall(channel: Channel, path: string, deadlineMs: number): ReturnType<Channel['createCall']> {
  return channel.createCall(path, deadlineMs, null, null, null);
}

/**
 * What has been written to a socket and the system has not taken yet.
 *
 * This rests on the socket's handle, as Node's own timeouts do. HTTP/2 writes straight to that, so the socket's public
 * figures either stay at 0 or count a write of megabytes as soon as it begins.
 */
export function unwrittenBytesOf(socket: Socket): number {
  return (socket as { _handle?: { writeQueueSize?: number } })._handle?.writeQueueSize ?? 0;
}

/**
 * Shows `see` the socket of each connection that is made with these credentials, beneath TLS.
 *
 * This rests on grpc-js's experimental connectors. The library tells of whole messages only, also in channelz, so a
 * large one on a slow link cannot be told from silence.
 */
export function showSockets(security: ChannelCredentials, see: (socket: Socket) => void): void {
  const createConnector = security._createSecureConnector.bind(security);
  security._createSecureConnector = (...given) => {
    const connector = createConnector(...given);
    const connect = connector.connect.bind(connector);
    connector.connect = (socket) => {
      see(socket);
      return connect(socket);
    };
    return connector;
  };
}

/** grpc-js takes `NAME:7700` for a URI if a scheme has that name, in every client of the process. No host has this one. */
const SCHEME = 'lhstar+socket';
const SOCKET_OPTION = 'lhstar.socket';

/**
 * A channel that looks its host up for each connection, and whose socket `signal` destroys.
 *
 * This rests on grpc-js's experimental resolvers, and on it passing an address to net.connect as it is. Closing a channel
 * does not end its attempt to connect, so each call to a silent host would keep an open file for minutes.
 */
export function createAbortableChannel(
  address: string,
  signal: AbortSignal,
  security: ChannelCredentials,
  options: ChannelOptions,
): Channel {
  const socketOptions = { ...splitAddress(address), signal };
  return new Channel(`${SCHEME}:///${address}`, security, { ...options, [SOCKET_OPTION]: socketOptions });
}

class SocketResolver implements experimental.Resolver {
  private isWanted = true;

  constructor(
    _target: experimental.GrpcUri,
    private readonly listener: experimental.ResolverListener,
    private readonly options: ChannelOptions,
  ) {}

  static getDefaultAuthority(target: experimental.GrpcUri): string {
    return target.path;
  }

  updateResolution(): void {
    process.nextTick(() => {
      if (!this.isWanted) return;
      this.isWanted = false;
      this.listener(experimental.statusOrFromValue([{ addresses: [this.options[SOCKET_OPTION]] }]), {}, null, '');
    });
  }

  destroy(): void {
    this.isWanted = false;
  }
}

experimental.registerResolver(SCHEME, SocketResolver);
