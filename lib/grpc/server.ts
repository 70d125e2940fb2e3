import type { Http2Server, ServerOptions } from 'node:http2';
import { createServer, type Socket } from 'node:net';
import { type ConnectionInjector, Server, ServerCredentials } from '@grpc/grpc-js';
import { MAX_MESSAGE_BYTES, type Route } from '../rpc';
import type { Logger } from '../runtime';
import { addRoute } from './handlers';
import { listen } from './listen';
import { addHealth, addReflection } from './standard-services';
import { WINDOW_BYTES } from './wire';

export interface GrpcServer {
  /** As it was asked for, with the port filled in. */
  readonly address: string;
  /** What health checks answer; false at first. Routes are served either way. */
  setServing(serving: boolean): void;
  /** Drops every connection at once. */
  close(): Promise<void>;
}

/** Serves `routes` on HOST:PORT, with gRPC health and reflection. */
export async function serveGrpc(address: string, routes: Route[], log: Logger): Promise<GrpcServer> {
  const server = new Server({
    'grpc.enable_channelz': 0,
    'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
    // More patient than a client: this only frees what a vanished caller held, and stock clients can be slow.
    'grpc.keepalive_time_ms': 5000,
    'grpc.keepalive_timeout_ms': 10_000,
  });
  for (const route of routes) addRoute(server, route, log);
  const services = [...new Set(routes.map((route) => route.method.path.split('/')[1]))];
  const setServing = addHealth(server, services);
  addReflection(server, services);

  // The sockets are ours, because forceShutdown leaves them serving when channelz is off.
  const injector = createWideInjector(server);
  const sockets = new Set<Socket>();
  const listener = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.once('close', () => sockets.delete(socket));
    injector.injectConnection(socket);
  });
  return {
    address: await listen(listener, address),
    setServing,
    close: () =>
      new Promise((resolve) => {
        listener.close(() => resolve());
        for (const socket of sockets) socket.destroy();
        server.forceShutdown();
      }),
  };
}

/**
 * The library has no option for a server's flow-control window, yet writes and deltas arrive as requests.
 * So this reaches two private fields. Without them the server still works, at 64 KiB a round trip.
 */
function createWideInjector(server: Server): ConnectionInjector {
  const fields = server as unknown as { commonServerOptions?: ServerOptions; http2Servers?: Map<Http2Server, unknown> };
  if (fields.commonServerOptions) fields.commonServerOptions.settings = { initialWindowSize: WINDOW_BYTES };
  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
  for (const http2Server of fields.http2Servers?.keys() ?? []) {
    http2Server.on('session', (session) => session.setLocalWindowSize(WINDOW_BYTES));
  }
  return injector;
}
