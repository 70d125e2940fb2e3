import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Registry } from 'prom-client';
import { messageOf } from '../../errors';
import { connectionLimitsFor } from '../../transport/connection-limits';
import { listen } from '../../transport/listen';

const IDLE_MS = 30_000;

export interface MetricsServer {
  /** As it was asked for, with the port filled in. */
  readonly address: string;
  close(): Promise<void>;
}

/** Serves GET /metrics on HOST:PORT, and /livez and /readyz for probes, which cannot speak gRPC over TLS. */
export async function serveMetrics(
  address: string,
  registry: Registry,
  whyNotReady: () => string | undefined = () => undefined,
  maxConnections = connectionLimitsFor().metrics,
): Promise<MetricsServer> {
  const server = createServer((request, response) => void answer(registry, whyNotReady, request, response));
  limitConnections(server, maxConnections);
  server.setTimeout(IDLE_MS);
  return {
    address: await listen(server, address),
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}

/**
 * Anybody may connect, so these must not use up the process's open files. The connection that has gone longest without a
 * request makes way. Were the newcomer refused, a few silent ones would fail the probes and get the process restarted.
 */
function limitConnections(server: Server, maxConnections: number): void {
  const open = new Set<Socket>();
  server.on('connection', (socket) => {
    if (open.size >= maxConnections) {
      const [quietest] = open;
      open.delete(quietest);
      quietest.destroy();
    }
    open.add(socket);
    socket.once('close', () => open.delete(socket));
  });
  server.on('request', ({ socket }) => {
    if (open.delete(socket)) open.add(socket);
  });
}

async function answer(
  registry: Registry,
  whyNotReady: () => string | undefined,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const path = request.url?.split('?')[0] ?? '';
  if (!['/metrics', '/livez', '/readyz'].includes(path)) {
    response.writeHead(404).end('only /metrics, /livez and /readyz are served here\n');
  } else if (request.method !== 'GET' && request.method !== 'HEAD') {
    response.writeHead(405, { allow: 'GET, HEAD' }).end();
  } else if (path !== '/metrics') {
    const reason = path === '/readyz' ? whyNotReady() : undefined;
    response.writeHead(reason === undefined ? 200 : 503, { 'content-type': 'text/plain' }).end(`${reason ?? 'ok'}\n`);
  } else {
    try {
      const text = await registry.metrics();
      response.writeHead(200, { 'content-type': registry.contentType }).end(text);
    } catch (error) {
      response.writeHead(500).end(`${messageOf(error)}\n`);
    }
  }
}
