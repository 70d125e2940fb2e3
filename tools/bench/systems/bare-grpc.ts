// Processes that stream bytes with stock grpc-js: no codec, no checks, and the same message again and again.
import { once } from 'node:events';
import { Client, credentials, Server, ServerCredentials, type ServerWritableStream } from '@grpc/grpc-js';
import { WINDOW_BYTES } from '../../../lib/transport/protocol';
import { freePorts, LOOPBACK, Servers, until } from './processes';

const PATH = '/bench.Bare/Fetch';
const MESSAGE = Buffer.alloc(1024 * 1024, 'bytes');
const OPTIONS = { 'grpc-node.flow_control_window': WINDOW_BYTES, 'grpc.enable_http_proxy': 0 };

const unchanged = (bytes: Buffer): Buffer => bytes;

/** Takes this many bytes from every server at once, and returns how many milliseconds that took. */
type Fetch = (bytes: number) => Promise<number>;

export function withBareServers<T>(count: number, action: (fetchFromEach: Fetch) => Promise<T>): Promise<T> {
  return Servers.during(async (servers) => {
    const addresses = (await freePorts(count)).map((port) => `${LOOPBACK}:${port}`);
    for (const address of addresses) await servers.start(process.execPath, [__filename, address]);
    const clients = addresses.map((address) => new Client(address, credentials.createInsecure(), OPTIONS));
    const fetchFromEach: Fetch = async (bytes) => {
      const startMs = performance.now();
      await Promise.all(clients.map((client) => fetch(client, bytes)));
      return performance.now() - startMs;
    };
    try {
      await until('the gRPC servers', () => fetchFromEach(MESSAGE.length));
      return await action(fetchFromEach);
    } finally {
      for (const client of clients) client.close();
    }
  });
}

async function fetch(client: Client, bytes: number): Promise<void> {
  let received = 0;
  for await (const message of client.makeServerStreamRequest(PATH, unchanged, unchanged, Buffer.from(`${bytes}`))) {
    received += message.length;
  }
  if (received < bytes) throw new Error(`only ${received} of ${bytes} bytes came`);
}

async function send(call: ServerWritableStream<Buffer, Buffer>): Promise<void> {
  for (let left = Number(call.request); left > 0; left -= MESSAGE.length) {
    if (!call.write(MESSAGE)) await once(call, 'drain');
  }
  call.end();
}

if (require.main === module) {
  const server = new Server(OPTIONS);
  server.register(PATH, send as never, unchanged, unchanged, 'serverStream');
  server.bindAsync(process.argv[2], ServerCredentials.createInsecure(), () => {});
}
