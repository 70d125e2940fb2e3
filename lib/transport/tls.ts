// TLS for both ends of a connection. A peer is a process whose certificate is from the cluster's CA and has its name.
import type { Socket } from 'node:net';
import { createSecureContext, createServer, type SecureContext, type Server, type TLSSocket } from 'node:tls';
import { isFor } from '../security/certificates';

/** How long a connection outlives the removal of a CA. */
export const REVERIFY_GRACE_MS = 1000;
const HANDSHAKE_TIMEOUT_MS = 10_000;

/** How outgoing connections and calls prove themselves, and what they ask of the server. */
export interface Credentials {
  /** Asked for each connection. The server's certificate must have one of `names`; the first is sent as SNI. */
  tlsFor(address: string): { context: SecureContext; names: string[] };
  /** Asked for each call. */
  token?(): string;
  /** Tells when a CA has left the bundle, since open connections may have been verified by it. Returns the way to stop. */
  onDistrust?(listener: () => void): () => void;
}

/** In PEM, checked already. */
export interface TlsMaterial {
  cert: string;
  key: string;
  /** The CAs of the cluster's own processes, one certificate each. */
  ca: string[];
  /** Shown to whoever asks for a name other than the cluster's. */
  publicPair?: { cert: string; key: string } | undefined;
}

type OnSecured = (socket: TLSSocket, isPeer: boolean) => void;

/** A process's certificates, for both directions. New connections use the latest. */
export class Identity implements Credentials {
  private context!: SecureContext;
  private server!: Server;
  private trusted: string[] = [];
  private readonly distrustListeners = new Set<() => void>();
  /** By the two ends of the connection, which are all that a TLS socket tells of the socket beneath it. */
  private readonly handshakes = new Map<string, OnSecured>();

  constructor(
    readonly peerName: string,
    material: TlsMaterial,
  ) {
    this.update(material);
  }

  /** Changes nothing if it throws. */
  update({ cert, key, ca, publicPair }: TlsMaterial): void {
    const own = { cert, key, ca, minVersion: 'TLSv1.2' } as const;
    const context = createSecureContext(own);
    const publicContext = publicPair && createSecureContext({ ...own, ...publicPair });
    // A new server has new ticket keys, so a session that a removed CA verified cannot be resumed.
    const server = createServer({
      ...own,
      ...publicPair,
      SNICallback: (name, use) => use(null, name === this.peerName ? context : (publicContext ?? context)),
      ALPNProtocols: ['h2'],
      handshakeTimeout: HANDSHAKE_TIMEOUT_MS,
      // Clients come with no certificate, or with one that counts for nothing.
      requestCert: true,
      rejectUnauthorized: false,
    });
    server.on('secureConnection', (socket) => this.secured(socket));
    server.on('tlsClientError', (_, socket) => socket.destroy());
    const hasLostRoot = this.trusted.some((root) => !ca.includes(root));
    Object.assign(this, { context, server, trusted: ca });
    if (hasLostRoot) for (const listener of this.distrustListeners) listener();
  }

  onDistrust(listener: () => void): () => void {
    this.distrustListeners.add(listener);
    return () => void this.distrustListeners.delete(listener);
  }

  tlsFor(): { context: SecureContext; names: string[] } {
    return { context: this.context, names: [this.peerName] };
  }

  /** Runs the server's half of a handshake. A socket that fails it is closed. */
  accept(socket: Socket, done: OnSecured): void {
    const ends = endsOf(socket);
    this.handshakes.set(ends, done);
    socket.once('close', () => this.handshakes.get(ends) === done && this.handshakes.delete(ends));
    this.server.emit('connection', socket);
  }

  private secured(socket: TLSSocket): void {
    // A connection that has been reset no longer tells its ends.
    const done = socket.remotePort === undefined ? undefined : this.handshakes.get(endsOf(socket));
    const certificate = socket.authorized ? socket.getPeerX509Certificate() : undefined;
    socket.disableRenegotiation();
    if (done) done(socket, certificate !== undefined && isFor(certificate, this.peerName));
    else socket.destroy();
  }
}

function endsOf({ localAddress, localPort, remoteAddress, remotePort }: Socket): string {
  return `${localAddress} ${localPort} ${remoteAddress} ${remotePort}`;
}
