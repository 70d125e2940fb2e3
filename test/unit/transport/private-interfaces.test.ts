// For each exception in lib/transport/private-interfaces.ts: that it still works, and that the public way still does not.
import { once } from 'node:events';
import { connect, createServer } from 'node:http2';
import { createServer as createTcpServer, connect as dial } from 'node:net';
import { Channel, Client, credentials, Metadata } from '@grpc/grpc-js';
import { listen } from '../../../lib/transport/listen';
import {
  createAbortableChannel,
  createCall,
  showSockets,
  takeChunks,
  unwrittenBytesOf,
} from '../../../lib/transport/private-interfaces';
import { waitFor } from '../../support/wait-for';
import { Echo, relayTo, serveEcho } from './fixture';

const WINDOW_BYTES = 1024 * 1024;
const OPTIONS = { 'grpc.enable_http_proxy': 0 };

const cleanups = [];
afterEach(() => {
  for (const cleanup of cleanups.splice(0)) cleanup();
});

describe('a request that is held back', () => {
  /** Offers four windows to a stream that `prepare` has set up, and waits until the first has arrived. */
  async function offer(prepare) {
    const server = createServer({ settings: { initialWindowSize: WINDOW_BYTES } });
    const client = connect(`http://${await listen(server, '127.0.0.1:0')}`);
    cleanups.push(() => server.close(client.destroy()));
    await once(client, 'remoteSettings');
    const request = client.request({ ':method': 'POST' }).on('error', () => {});
    const [stream] = await once(server, 'stream');
    prepare(stream.on('error', () => {}));
    request.end(Buffer.alloc(4 * WINDOW_BYTES));
    await waitFor('the window to be used up', () => stream.state.localWindowSize === 0);
    for (let round = 0; round < 3; round++) await new Promise((resolve) => client.ping(resolve));
    return stream;
  }

  test('is seen chunk by chunk, and stops at its window until that is widened', async () => {
    const seen = { bytes: 0, hasEnded: false, wantsMore: false, widen: undefined };
    const stream = await offer((opened) => {
      seen.widen = takeChunks(opened, (chunk) => {
        seen.bytes += chunk?.length ?? 0;
        seen.hasEnded = chunk === null;
        return seen.wantsMore;
      });
    });
    expect([seen.bytes, stream.readableLength]).toEqual([WINDOW_BYTES, 0]);
    seen.wantsMore = true;
    seen.widen();
    await waitFor('the rest', () => seen.hasEnded);
    expect(seen.bytes).toBe(4 * WINDOW_BYTES);
  });

  test('by the public way gathers its window unseen', async () => {
    let seenBytes = 0;
    const stream = await offer((opened) => opened.on('readable', () => (seenBytes = opened.readableLength)));
    expect(stream.readableLength).toBe(WINDOW_BYTES);
    expect(seenBytes).toBeLessThan(WINDOW_BYTES / 2);
  });
});

describe('responses that are not read', () => {
  async function servePages() {
    const made = { pages: 0 };
    async function* iterate() {
      for (; ; made.pages++) yield Buffer.alloc(WINDOW_BYTES);
    }
    const client = new Client((await serveEcho({ iterate })).address, credentials.createInsecure(), OPTIONS);
    cleanups.push(() => client.close());
    return { client, made };
  }

  test('stay at the server', async () => {
    const { client, made } = await servePages();
    const call = createCall(client.getChannel(), Echo.iterate.path, Infinity);
    const pages = [];
    call.start(new Metadata(), {
      onReceiveMetadata() {},
      onReceiveStatus() {},
      onReceiveMessage: (it) => pages.push(it),
    });
    call.sendMessageWithContext({}, Buffer.alloc(0));
    call.halfClose();
    call.startRead();
    await waitFor('a page', () => pages.length > 0);
    const roundTrip = (done) => client.makeUnaryRequest(Echo.unary.path, Buffer.from, String, '', done);
    for (let round = 0; round < 50; round++) await new Promise(roundTrip);
    expect(pages).toHaveLength(1);
    expect(made.pages).toBeLessThan(4);
  });

  test('by the public way pile up at the client', async () => {
    const { client } = await servePages();
    const call = client.makeServerStreamRequest(Echo.iterate.path, Buffer.from, (bytes) => bytes, '');
    call.on('error', () => {}).read();
    await waitFor('16 pages', () => call.readableLength >= 16);
    call.cancel();
  });
});

test("a write's progress shows in the handle, and not in the socket's own figures", async () => {
  const server = createTcpServer();
  const socket = dial(Number((await listen(server, '127.0.0.1:0')).split(':')[1]), '127.0.0.1');
  const [[far]] = await Promise.all([once(server, 'connection'), once(socket, 'connect')]);
  cleanups.push(
    () => server.close(),
    () => socket.destroy(),
    () => far.destroy(),
  );
  const bytes = 32 * WINDOW_BYTES;
  socket.write(Buffer.alloc(bytes));
  const atFirst = unwrittenBytesOf(socket);
  await waitFor('progress', () => far.read() && unwrittenBytesOf(socket) < atFirst);
  expect(unwrittenBytesOf(socket)).toBeGreaterThan(0);
  expect([socket.writableLength, socket.bytesWritten]).toEqual([bytes, bytes]);
});

test("a channel's socket is shown, and counts what HTTP/2 reads", async () => {
  const [security, sockets] = [credentials.createInsecure(), []];
  showSockets(security, (socket) => sockets.push(socket));
  const client = new Client((await serveEcho()).address, security, OPTIONS);
  cleanups.push(() => client.close());
  await new Promise((done) => client.makeUnaryRequest(Echo.unary.path, Buffer.from, String, 'a'.repeat(9999), done));
  expect(sockets.map(({ bytesRead }) => bytesRead > 9999)).toEqual([true]);
});

test('a signal ends an attempt to connect, and closing the channel does not', async () => {
  const { address } = await serveEcho();
  const [aborted, closed] = [await relayTo(address), await relayTo(address)];
  const controller = new AbortController();
  const channels = [
    createAbortableChannel(aborted.address, controller.signal, credentials.createInsecure(), OPTIONS),
    new Channel(closed.address, credentials.createInsecure(), { ...OPTIONS, 'grpc.use_local_subchannel_pool': 1 }),
  ];
  for (const relay of [aborted, closed]) relay.freeze();
  for (const channel of channels) channel.getConnectivityState(true);
  await waitFor('both attempts', () => aborted.open() === 1 && closed.open() === 1);
  for (const relay of [aborted, closed]) relay.discard();
  for (const channel of channels) channel.close();
  await new Promise((resolve) => setTimeout(resolve, 200));
  controller.abort();
  await waitFor('the socket to close', () => aborted.open() === 0);
  expect(closed.open()).toBe(1);
});
