// Every connection and call passes here before the gRPC library sees it.
import { constants, type Http2Session, type IncomingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { LhstarError, StatusCode } from '../errors';
import { audienceOf, type Caller, type Route } from '../rpc';
import { DirectRpc } from '../rpc/services';
import type { Admission, Allowance } from './admission';
import { Inflow } from './inflow';
import { PublicCall } from './public-call';
import { refuse } from './refusal';
import { Strangers } from './strangers';
import { REVERIFY_GRACE_MS } from './tls';
import { PEER_HEADER, WINDOW_BYTES } from './wire';

/** For health and reflection, which are outside the limits so that probes work under overload. */
const MAX_STANDARD_CALLS = 8;
const MAX_STANDARD_BYTES = 16 * 1024;

/** Carries a call's number through the library, to its handler. */
export const CALL_HEADER = 'lhstar-call';

export interface Admitted {
  caller: Caller;
  /** Undefined for an internal method, which has no limit but the size of a message. */
  meter: PublicCall | undefined;
}

export interface Visitor {
  socket: Socket;
  session?: Http2Session;
  /** Proven by a certificate. */
  isPeer: boolean;
  standing: 'stranger' | 'client' | 'peer';
  standardCalls: number;
}

export class Gate {
  private readonly visitors = new Set<Visitor>();
  private readonly strangers = new Strangers(() => this.admission.onRefusal('connections'));
  private readonly calls = new Map<string, Admitted>();
  private readonly kinds: Map<string, Route['kind']>;
  private lastCall = 0;

  constructor(
    routes: Route[],
    private readonly admission: Admission,
    /** Throws unless the caller may call. Undefined in plaintext, where anybody may call anything. */
    private readonly admit: ((path: string, caller: Caller) => void) | undefined,
  ) {
    this.kinds = new Map(routes.map(({ method, kind }) => [method.path, kind]));
  }

  arrive(socket: Socket): Visitor {
    const visitor: Visitor = { socket, isPeer: false, standing: 'stranger', standardCalls: 0 };
    this.visitors.add(visitor);
    this.strangers.add(socket, this.admission.mostStrangers);
    socket.once('close', () => {
      this.visitors.delete(visitor);
      this.setStanding(visitor, 'stranger');
    });
    return visitor;
  }

  welcomePeer(visitor: Visitor): void {
    if (visitor.standing === 'peer') return;
    this.setStanding(visitor, 'peer');
    if (!visitor.session?.destroyed) visitor.session?.settings({ initialWindowSize: WINDOW_BYTES });
  }

  /** Returns the headers for the library, or undefined if the call has been refused. */
  enter(visitor: Visitor, stream: ServerHttp2Stream, headers: IncomingHttpHeaders): IncomingHttpHeaders | undefined {
    // A failed stream also closes, and that is what everybody listens for.
    stream.on('error', () => {});
    const path = headers[':path'] ?? '';
    const caller = { isPeer: visitor.isPeer, token: /^bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1] };
    // A gateway makes public calls at the nodes, and must not be refused among their clients.
    if (this.admit === undefined && headers[PEER_HEADER] !== undefined) this.welcomePeer(visitor);
    let meter: PublicCall | undefined;
    try {
      this.checkCredentials(path, caller);
      meter = this.place(visitor, stream, path);
    } catch (error) {
      if (!(error instanceof LhstarError)) throw error;
      this.strangers.markRefused(visitor.socket);
      const hasOneRequest = (this.kinds.get(path) ?? 'stream') !== 'stream';
      refuse(stream, error, hasOneRequest ? 'after the request' : 'at once');
      return undefined;
    }
    const number = `${++this.lastCall}`;
    this.calls.set(number, { caller, meter });
    stream.once('close', () => this.calls.delete(number));
    // Nothing else goes on: the library prints a header that it does not like, which might be a token.
    const passed: IncomingHttpHeaders = { ':path': path, [CALL_HEADER]: number };
    for (const name of ['content-type', 'grpc-timeout', 'grpc-encoding']) {
      if (/^[ -~]+$/.test(`${headers[name] ?? ''}`)) passed[name] = headers[name];
    }
    return passed;
  }

  /** Undefined once the call has ended. */
  admitted(number: unknown): Admitted | undefined {
    return this.calls.get(number as string);
  }

  /** Makes every peer show its certificate again. Calls under way get a moment to finish. */
  dismissPeers(): void {
    for (const visitor of this.visitors) {
      // A handshake that is under way is checked against the old CAs.
      if (visitor.session === undefined) visitor.socket.destroy();
      if (!visitor.isPeer) continue;
      visitor.session?.close();
      setTimeout(() => visitor.socket.destroy(), REVERIFY_GRACE_MS).unref();
    }
  }

  /** Tells every caller to take its next calls elsewhere. Resolves when they have all gone. */
  async sendAway(): Promise<void> {
    const departures = [...this.visitors].map(({ socket }) => new Promise((resolve) => socket.once('close', resolve)));
    for (const { session, socket } of this.visitors) {
      if (session === undefined) socket.destroy();
      else session.close();
    }
    await Promise.all(departures);
  }

  close(): void {
    for (const { socket } of this.visitors) socket.destroy();
  }

  private checkCredentials(path: string, caller: Caller): void {
    try {
      this.admit?.(path, caller);
    } catch (error) {
      this.admission.onRefusal('credentials');
      throw error;
    }
  }

  private place(visitor: Visitor, stream: ServerHttp2Stream, path: string): PublicCall | undefined {
    const audience = audienceOf(path);
    if (audience === 'public') return this.placePublic(visitor, stream, path);
    // Without TLS, an internal call is enough to mark a peer.
    if (audience === 'internal') this.welcomePeer(visitor);
    else placeStandard(visitor, stream);
    return undefined;
  }

  private placePublic(visitor: Visitor, stream: ServerHttp2Stream, path: string): PublicCall {
    const { connections, calls, scans, slices } = this.admission;
    if (visitor.standing === 'stranger' && this.visitors.has(visitor)) {
      if (!connections.hasRoom()) throw connections.refusal();
      this.setStanding(visitor, 'client');
    }
    const slots: Allowance[] = [calls];
    if (this.kinds.get(path) === 'iterate') slots.push(scans);
    if (path === DirectRpc.scanBucket.path) slots.push(slices);
    for (const slot of slots) if (!slot.hasRoom()) throw slot.refusal();
    return new PublicCall(stream, this.admission, slots);
  }

  private setStanding(visitor: Visitor, standing: Visitor['standing']): void {
    this.strangers.delete(visitor.socket);
    this.admission.connections.used += Number(standing === 'client') - Number(visitor.standing === 'client');
    visitor.standing = standing;
  }
}

function placeStandard(visitor: Visitor, stream: ServerHttp2Stream): void {
  if (visitor.standardCalls >= MAX_STANDARD_CALLS) {
    const message = `a connection may have ${MAX_STANDARD_CALLS} health and reflection calls open`;
    throw new LhstarError(StatusCode.RESOURCE_EXHAUSTED, message);
  }
  visitor.standardCalls++;
  stream.once('close', () => visitor.standardCalls--);
  let total = 0;
  const inflow: Inflow = new Inflow(stream, {
    begin(bytes, isCompressed) {
      total += bytes + 64;
      if (total <= MAX_STANDARD_BYTES && !isCompressed) return true;
      inflow.discard();
      stream.close(constants.NGHTTP2_ENHANCE_YOUR_CALM);
      return false;
    },
    complete() {},
    queued() {},
  });
}
