// A gRPC server on Node's own HTTP/2. The server of grpc-js shows a request only when all of it is in memory, and has no
// option for its flow-control window, so it cannot keep the limits of docs/limits.md.
//
// A call passes, in order: server-connections.ts, call-dispatcher.ts, server-call.ts and handlers.ts.
import { createServer, type Socket } from 'node:net';
import type { Route } from '../rpc';
import type { Logger } from '../runtime';
import type { Access } from '../security/access';
import { withOperationLimit } from '../security/operation-count';
import { Admission, Holdings, type Limits, limitsFor } from './admission';
import { CallDispatcher } from './call-dispatcher';
import { listen } from './listen';
import { ServerConnections } from './server-connections';
import { createHealth, reflectionRoutes } from './standard-services';
import type { Identity } from './tls';
import { Receipts } from './traffic';
import { Unpacker } from './unpacker';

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
  const services = [...new Set(routes.map((route) => route.method.path.split('/')[1]))];
  const health = createHealth(services);
  const guarded = (security?.access.guard(routes) ?? routes).map(withOperationLimit);
  const allRoutes = [...guarded, ...health.routes, ...reflectionRoutes(services)];
  const admission = new Admission(limits, onRefusal);
  const connections = new ServerConnections(admission);
  const dispatcher = new CallDispatcher(allRoutes, connections, admission, security?.access, log);
  const listener = createServer({ noDelay: true }, (plain) => {
    const connection = connections.add(plain);
    const serve = (socket: Socket, isPeer: boolean): void => {
      const session = connections.startSession(connection, socket, isPeer);
      const shared = { receipts: new Receipts(session), unpacker: new Unpacker(), holdings: new Holdings() };
      session.on('stream', (stream, headers) => dispatcher.dispatch(connection, shared, stream, headers));
    };
    if (security) security.identity.accept(plain, serve);
    else serve(plain, false);
  });
  security?.identity.onDistrust(() => connections.reverifyPeers());
  return {
    address: await listen(listener, address),
    setServing: health.setServing,
    finishCalls: () => {
      listener.close();
      return connections.finishCalls();
    },
    close: () =>
      new Promise((resolve) => {
        listener.close(() => resolve());
        connections.close();
      }),
  };
}
