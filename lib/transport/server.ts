import type { Http2Server, Http2Session, ServerOptions } from 'node:http2';
import { createServer, type Socket } from 'node:net';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { assert } from '../errors';
import { MAX_MESSAGE_BYTES, type Route } from '../rpc';
import type { Logger } from '../runtime';
import type { Access } from '../security/access';
import { withOperationLimit } from '../security/operation-count';
import { Admission, type Limits, limitsFor } from './admission';
import { Gate, type Visitor } from './gate';
import { addRoute } from './handlers';
import { listen } from './listen';
import { addHealth, addReflection } from './standard-services';
import type { Identity } from './tls';
import { CLIENT_WINDOW_BYTES, WINDOW_BYTES } from './wire';

export interface GrpcServer {
  /** As it was asked for, with the port filled in. */
  readonly address: string;
  /** What health checks answer; false at first. Routes are served either way. */
  setServing(serving: boolean): void;
  /** Takes no more connections or calls, and resolves when the calls under way have ended. */
  finishCalls(): Promise<void>;
  /** Drops every connection at once. */
  close(): Promise<void>;
}

export interface ServeOptions {
  /** Without it the server speaks plaintext, and anybody may call anything. */
  security?: { identity: Identity; access: Access } | undefined;
  limits?: Limits;
  /** The reason is one of a few fixed words. */
  onRefusal?(reason: string): void;
}

/** Serves `routes` on HOST:PORT, with gRPC health and reflection. */
export async function serveGrpc(
  address: string,
  routes: Route[],
  log: Logger,
  { security, limits = limitsFor(), onRefusal = () => {} }: ServeOptions = {},
): Promise<GrpcServer> {
  const server = new Server({
    'grpc.enable_channelz': 0,
    'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
    // More patient than a client: this only frees what a vanished caller held, and stock clients can be slow.
    'grpc.keepalive_time_ms': 5000,
    'grpc.keepalive_timeout_ms': 10_000,
  });
  const gate = new Gate(routes, new Admission(limits, onRefusal), security?.access.admit.bind(security.access));
  for (const route of security?.access.guard(routes) ?? routes) addRoute(server, withOperationLimit(route), gate, log);
  const services = [...new Set(routes.map((route) => route.method.path.split('/')[1]))];
  const setServing = addHealth(server, services);
  addReflection(server, services);

  // The sockets are ours, because forceShutdown leaves them serving when channelz is off.
  const inject = createInjector(server, gate);
  const listener = createServer({ noDelay: true }, (socket) => {
    const visitor = gate.arrive(socket);
    if (security) security.identity.accept(socket, (secured, isPeer) => inject(visitor, secured, isPeer));
    else inject(visitor, socket, false);
  });
  security?.identity.onDistrust(() => gate.dismissPeers());
  return {
    address: await listen(listener, address),
    setServing,
    finishCalls: () => {
      listener.close();
      return gate.sendAway();
    },
    close: () =>
      new Promise((resolve) => {
        listener.close(() => resolve());
        gate.close();
        server.forceShutdown();
      }),
  };
}

/**
 * The library has no option for a server's flow-control window, and no way to see a request before all of it is
 * in memory. So this reaches two private fields, and refuses to serve without them.
 */
function createInjector(server: Server, gate: Gate): (visitor: Visitor, socket: Socket, isPeer: boolean) => void {
  const fields = server as unknown as { commonServerOptions: ServerOptions; http2Servers: Map<Http2Server, unknown> };
  fields.commonServerOptions.settings = { initialWindowSize: CLIENT_WINDOW_BYTES };
  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
  const [http2Server] = fields.http2Servers.keys();
  const [dispatch, ...others] = http2Server.listeners('stream');
  assert(dispatch !== undefined && others.length === 0, 'the gRPC library takes calls in one place');
  http2Server.removeAllListeners('stream');
  return (visitor, socket, isPeer) => {
    const attach = (session: Http2Session): void => {
      Object.assign(visitor, { session, isPeer });
      session.setLocalWindowSize(WINDOW_BYTES);
      session.on('stream', (stream, headers) => {
        const passed = gate.enter(visitor, stream, headers);
        if (passed) dispatch(stream, passed);
      });
      if (isPeer) gate.welcomePeer(visitor);
    };
    // The session is made during the call, unless the client does not speak HTTP/2.
    http2Server.on('session', attach);
    injector.injectConnection(socket);
    http2Server.off('session', attach);
  };
}
