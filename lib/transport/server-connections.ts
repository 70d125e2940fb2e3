// The connections that a server has accepted. Each has a standing:
// - a peer is one of the cluster's own processes, and no limit counts it;
// - a client has had a public call admitted;
// - a stranger is neither, yet. Every peer starts as one, so a newcomer is never turned away: another stranger goes.
import { performServerHandshake, type ServerHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import type { Admission } from './admission';
import { CLIENT_WINDOW_BYTES, WINDOW_BYTES } from './protocol';
import { REVERIFY_GRACE_MS } from './tls';
import { MAX_UNANSWERED_PINGS, TrafficMeter } from './traffic';

/** More patient than a client: this only frees what a vanished caller held, and stock clients can be slow. */
const PING_EVERY_MS = 5000;
const MAX_SILENT_PINGS = 2;

export interface ServerConnection {
  /** Beneath TLS, if there is any. */
  readonly socket: Socket;
  /** Undefined during the TLS handshake. */
  session?: ServerHttp2Session;
  hasPeerCertificate: boolean;
  standing: 'stranger' | 'client' | 'peer' | 'closed';
  /** One of its calls has been refused, which does not happen to a peer. */
  wasRefused: boolean;
  /** Open calls of health and reflection. */
  standardCalls: number;
}

export class ServerConnections {
  private readonly all = new Set<ServerConnection>();
  /** Oldest first. */
  private readonly strangers = new Set<ServerConnection>();

  constructor(private readonly admission: Admission) {}

  add(socket: Socket): ServerConnection {
    while (this.strangers.size >= Math.max(1, this.admission.mostStrangers)) this.dropStranger();
    const connection: ServerConnection = {
      socket,
      hasPeerCertificate: false,
      standing: 'stranger',
      wasRefused: false,
      standardCalls: 0,
    };
    this.all.add(connection);
    this.strangers.add(connection);
    socket.once('close', () => this.setStanding(connection, 'closed'));
    return connection;
  }

  /** Starts HTTP/2 on `socket`, which is the connection's own or the TLS socket above that. */
  startSession(connection: ServerConnection, socket: Socket, hasPeerCertificate: boolean): ServerHttp2Session {
    const session = performServerHandshake(socket, {
      settings: { initialWindowSize: CLIENT_WINDOW_BYTES },
      // The quotas bound memory. Past Node's own limit of 10 MB, it would reset the streams of peers too.
      maxSessionMemory: Number.MAX_SAFE_INTEGER,
      maxOutstandingPings: MAX_UNANSWERED_PINGS,
    });
    // A failed session also closes, and so do its streams.
    session.on('error', () => {});
    session.setLocalWindowSize(WINDOW_BYTES);
    closeWhenSilent(session, connection.socket);
    Object.assign(connection, { session, hasPeerCertificate });
    if (hasPeerCertificate) this.markPeer(connection);
    return session;
  }

  markPeer(connection: ServerConnection): void {
    if (connection.standing === 'peer') return;
    this.setStanding(connection, 'peer');
    if (!connection.session?.destroyed) connection.session?.settings({ initialWindowSize: WINDOW_BYTES });
  }

  /** Throws if it is a stranger and there is no room for another client. */
  admitClient(connection: ServerConnection): void {
    if (connection.standing !== 'stranger') return;
    this.admission.connections.demandRoom();
    this.setStanding(connection, 'client');
  }

  /** Makes every peer show its certificate again. Calls under way get a moment to finish. */
  reverifyPeers(): void {
    for (const { socket, session, hasPeerCertificate } of this.all) {
      // A handshake that is under way is checked against the old CAs.
      if (session === undefined) socket.destroy();
      if (!hasPeerCertificate) continue;
      session?.close();
      setTimeout(() => socket.destroy(), REVERIFY_GRACE_MS).unref();
    }
  }

  /** Tells every caller to take its next calls elsewhere. Resolves when they have all gone. */
  async finishCalls(): Promise<void> {
    const closings = [...this.all].map(({ socket }) => new Promise((resolve) => socket.once('close', resolve)));
    for (const { session, socket } of this.all) {
      if (session === undefined) socket.destroy();
      else session.close();
    }
    await Promise.all(closings);
  }

  close(): void {
    for (const { socket } of this.all) socket.destroy();
  }

  /** Closes the one that is least likely to be a peer. */
  private dropStranger(): void {
    const strangers = [...this.strangers];
    // The newer half may be silent only because their first bytes are still on the way.
    const olderHalf = strangers.slice(0, Math.ceil(strangers.length / 2));
    const silent = olderHalf.find(({ socket }) => socket.bytesRead === 0);
    const dropped = strangers.find(({ wasRefused }) => wasRefused) ?? silent ?? strangers[0];
    this.strangers.delete(dropped);
    dropped.socket.destroy();
    this.admission.onRefusal('connections');
  }

  private setStanding(connection: ServerConnection, standing: ServerConnection['standing']): void {
    this.strangers.delete(connection);
    if (standing === 'closed') this.all.delete(connection);
    this.admission.connections.used += Number(standing === 'client') - Number(connection.standing === 'client');
    connection.standing = standing;
  }
}

/** Any sign will do, since on a slow link the answer to a ping waits behind a whole window of data. */
function closeWhenSilent(session: ServerHttp2Session, socket: Socket): void {
  const traffic = new TrafficMeter(socket);
  let silentPings = 0;
  const timer = setInterval(() => {
    silentPings = traffic.look() ? 0 : silentPings + 1;
    if (silentPings >= MAX_SILENT_PINGS) socket.destroy();
    else if (!session.destroyed) session.ping(() => {});
  }, PING_EVERY_MS).unref();
  socket.once('close', () => clearInterval(timer));
}
