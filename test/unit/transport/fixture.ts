import { createServer, connect as dial, type Socket } from 'node:net';
import { listen } from '../../../lib/transport/listen';
import { GrpcNetwork } from '../../../lib/transport/network';
import { serveGrpc } from '../../../lib/transport/server';

const raw = { encode: (bytes) => ({ finish: () => Buffer.from(bytes) }), decode: (bytes) => Buffer.from(bytes) };

function method(name, requestStream, responseStream) {
  return { path: `/test.Echo/${name}`, requestType: raw, responseType: raw, requestStream, responseStream };
}

export const Echo = {
  unary: method('Unary', false, false),
  iterate: method('Iterate', false, true),
  stream: method('Stream', true, true),
};

const echoHandlers = {
  unary: (request) => request,
  async *iterate(request) {
    yield request;
  },
  stream: (sender) => ({ message: (message) => sender.send(message), end() {} }),
};

export const patient = { timeoutMs: 30_000 };

let cleanups = [];
afterEach(async () => {
  for (const cleanup of cleanups) await cleanup();
  cleanups = [];
});

export function createNetwork(timing?, credentials?) {
  const network = new GrpcNetwork(timing, credentials);
  cleanups.push(() => network.close());
  return network;
}

export async function serveRoutes(routes, address = '127.0.0.1:0', options = {}) {
  const logged = [];
  const log = { debug() {}, info() {}, warn() {}, error: (fields) => logged.push(fields) };
  const server = await serveGrpc(address, routes, log, options);
  cleanups.push(() => server.close());
  return { ...server, logged };
}

export function serveEcho(handlers = {}, address = '127.0.0.1:0', methods = Echo) {
  const all = { ...echoHandlers, ...handlers };
  const routes = Object.entries(methods).map(([kind, method]) => ({ kind, method, handler: all[kind] }));
  return serveRoutes(routes, address);
}

/** A receiver that keeps what it hears. */
export function recorder() {
  const messages = [];
  const ends = [];
  return { messages, ends, message: (message) => messages.push(message), end: (error) => ends.push(error) };
}

/** A TCP relay that can hold back all traffic, as a paused or cut-off peer does. */
export async function relayTo(address) {
  const [host, port] = address.split(':');
  const pairs = new Set<{ near: Socket; far: Socket }>();
  let frozen = false;
  let accepted = 0;
  const pass = ({ near, far }) => near.pipe(far).pipe(near);
  const server = createServer((near) => {
    accepted++;
    const pair = { near, far: dial(Number(port), host) };
    pairs.add(pair);
    for (const socket of [pair.near, pair.far]) {
      socket.on('error', () => {});
      socket.on('close', () => {
        pairs.delete(pair);
        pair.near.destroy();
        pair.far.destroy();
      });
    }
    if (!frozen) pass(pair);
  });
  cleanups.push(() => {
    server.close();
    for (const { near } of pairs) near.destroy();
  });
  return {
    address: await listen(server, '127.0.0.1:0'),
    open: () => pairs.size,
    accepted: () => accepted,
    freeze() {
      frozen = true;
      for (const { near, far } of pairs) for (const socket of [near, far]) socket.unpipe().pause();
    },
    thaw() {
      frozen = false;
      for (const pair of pairs) pass(pair);
    },
    /** Reads and drops what the callers sent, and so notices those that have hung up. */
    discard() {
      for (const { near } of pairs) near.resume();
    },
  };
}
