import type { Server as HttpServer, IncomingMessage, ServerResponse } from 'node:http';
import { createServer, type Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { connectionLimitsFor } from '../../lib/transport/connection-limits';
import { listen } from '../../lib/transport/listen';
import type { PageTls } from './certificates';

/** For a handshake, a request and the reading of its answer together. Sending bytes slowly does not extend it. */
const PATIENCE_MS = 15_000;

interface Connection {
  deadline: NodeJS.Timeout;
  answering: ServerResponse | undefined;
}

/** Accepts connections for an HTTP server, and bounds them in number and in time, since anybody may connect. */
export class Connections {
  private readonly listener = createServer({ noDelay: true }, (socket) => this.accept(socket));
  /** The one that has gone longest without an answer is first. */
  private readonly open = new Map<Socket, Connection>();
  private readonly maxConnections = connectionLimitsFor().page;

  constructor(
    private readonly http: HttpServer,
    private readonly tls: PageTls | undefined,
    private readonly onDropped: () => void,
  ) {}

  listen(address: string): Promise<string> {
    return listen(this.listener, address);
  }

  /** A connection has one request at a time. No browser sends more, and they would queue up without bound. */
  admit({ socket }: IncomingMessage, response: ServerResponse): boolean {
    const connection = this.open.get(socket);
    if (connection === undefined || connection.answering?.writableEnded === false) {
      this.drop(socket);
      return false;
    }
    connection.answering = response;
    response.once('finish', () => {
      if (!this.open.delete(socket)) return;
      this.open.set(socket, connection);
      connection.deadline.refresh();
    });
    return true;
  }

  close(): Promise<void> {
    this.tls?.close();
    for (const socket of this.open.keys()) this.drop(socket);
    return new Promise((resolve) => this.listener.close(() => resolve()));
  }

  private accept(plain: Socket): void {
    // The quietest connection makes room. If the new one were refused, a few silent ones could keep every viewer out.
    if (this.open.size >= this.maxConnections) {
      const [quietest] = this.open.keys();
      this.drop(quietest);
      this.onDropped();
    }
    const socket = this.tls ? secure(plain, this.tls) : plain;
    this.open.set(socket, { deadline: setTimeout(() => this.drop(socket), PATIENCE_MS), answering: undefined });
    for (const event of ['error', 'close']) socket.on(event, () => this.drop(socket));
    this.http.emit('connection', socket);
  }

  private drop(socket: Socket): void {
    clearTimeout(this.open.get(socket)?.deadline);
    this.open.delete(socket);
    socket.destroy();
  }
}

function secure(plain: Socket, tls: PageTls): TLSSocket {
  const socket = new TLSSocket(plain, {
    isServer: true,
    secureContext: tls.contextFor(),
    SNICallback: (name, use) => use(null, tls.contextFor(name)),
  });
  socket.once('secure', () => socket.disableRenegotiation());
  return socket;
}
