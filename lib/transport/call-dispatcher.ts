// Decides from its headers whether a call is let in, before any of its request is read, and then starts its handler.
import { constants, type IncomingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import { LhstarError, StatusCode } from '../errors';
import { audienceOf, type CallerCredentials, type Route } from '../rpc';
import { DirectRpc } from '../rpc/services';
import type { Logger } from '../runtime';
import type { Access } from '../security/access';
import type { Admission, Holdings } from './admission';
import { CallDeadline } from './call-deadline';
import { CallUsage } from './call-usage';
import { runHandler } from './handlers';
import { PEER_HEADER, statusHeaders, trailersOf } from './protocol';
import { refuse } from './refusal';
import { type CallLimits, ServerCall, type SharedByCalls } from './server-call';
import type { ServerConnection, ServerConnections } from './server-connections';

/** For health and reflection, which are outside the quotas so that probes work under overload. */
const MAX_STANDARD_CALLS = 8;
const MAX_STANDARD_BYTES = 16 * 1024;

export class CallDispatcher {
  private readonly routes: Map<string, Route>;

  constructor(
    routes: Route[],
    private readonly connections: ServerConnections,
    private readonly admission: Admission,
    /** Undefined in plaintext, where anybody may call anything. */
    private readonly access: Access | undefined,
    private readonly log: Logger,
  ) {
    this.routes = new Map(routes.map((route) => [route.method.path, route]));
  }

  dispatch(
    connection: ServerConnection,
    shared: SharedByCalls,
    stream: ServerHttp2Stream,
    headers: IncomingHttpHeaders,
  ): void {
    // A failed stream also closes, and that is what everybody listens for.
    stream.on('error', () => {});
    const path = headers[':path'] ?? '';
    const route = this.routes.get(path);
    const token = /^bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1];
    const caller = { isPeer: connection.hasPeerCertificate, token };
    // In plaintext, an internal call marks a peer. So does a header, since a gateway makes only public calls at a node.
    const claimsPeer = headers[PEER_HEADER] !== undefined || audienceOf(path) === 'internal';
    if (this.access === undefined && claimsPeer) this.connections.markPeer(connection);
    try {
      this.checkCredentials(path, caller);
      if (audienceOf(path) === 'public') this.connections.admitClient(connection);
      if (!headers['content-type']?.startsWith('application/grpc')) {
        refuse(stream, { ':status': constants.HTTP_STATUS_UNSUPPORTED_MEDIA_TYPE }, 'at once');
      } else if (route === undefined) {
        const message = `The server does not implement the method ${path}`;
        refuse(stream, statusHeaders(StatusCode.UNIMPLEMENTED, message), 'at once');
      } else {
        const terms = {
          caller,
          deadline: new CallDeadline(headers),
          encoding: `${headers['grpc-encoding'] ?? 'identity'}`,
        };
        const limits = this.admit(connection, shared.holdings, stream, route);
        runHandler(route, new ServerCall(stream, route, shared, terms, limits), this.log);
      }
    } catch (error) {
      if (!(error instanceof LhstarError)) throw error;
      connection.wasRefused = true;
      refuse(stream, trailersOf(error), route && route.kind !== 'stream' ? 'after the request' : 'at once');
    }
  }

  private checkCredentials(path: string, caller: CallerCredentials): void {
    try {
      this.access?.admit(path, caller);
    } catch (error) {
      this.admission.onRefusal('credentials');
      throw error;
    }
  }

  /** Throws if there is no room for the call. */
  private admit(
    connection: ServerConnection,
    holdings: Holdings,
    stream: ServerHttp2Stream,
    { kind, method }: Route,
  ): CallLimits {
    const audience = audienceOf(method.path);
    if (audience === 'internal') return {};
    if (audience !== 'public') return admitStandard(connection, stream);
    const places = [this.admission.calls];
    if (kind === 'iterate') places.push(this.admission.scans);
    if (kind === 'stream') places.push(this.admission.streams);
    if (method.path === DirectRpc.scanBucket.path) places.push(this.admission.slices);
    for (const place of places) place.demandRoom(holdings);
    return { usage: new CallUsage(this.admission, holdings, places, () => stream.close(constants.NGHTTP2_CANCEL)) };
  }
}

function admitStandard(connection: ServerConnection, stream: ServerHttp2Stream): CallLimits {
  if (connection.standardCalls >= MAX_STANDARD_CALLS) {
    const message = `a connection may have ${MAX_STANDARD_CALLS} health and reflection calls open`;
    throw new LhstarError(StatusCode.RESOURCE_EXHAUSTED, message);
  }
  connection.standardCalls++;
  stream.once('close', () => connection.standardCalls--);
  return { requestBytes: MAX_STANDARD_BYTES };
}
