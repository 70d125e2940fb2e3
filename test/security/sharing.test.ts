// One connection that holds all it can of a quota, and what that leaves for another.
import { once } from 'node:events';
import { connect } from 'node:http2';
import { StatusCode } from '../../lib/errors';
import { DirectRpc } from '../../lib/rpc/services';
import { limitsFor } from '../../lib/transport/admission';
import { framed } from '../../lib/transport/protocol';
import { waitFor } from '../support/wait-for';
import { createNetwork, Echo, patient, recorder, serveRoutes } from '../unit/transport/fixture';
import { codeOf } from './support';

const KIB = 1024;
const page = Buffer.alloc(128 * KIB);
const methodAt = (kind, path = `/lhstar.v1.E/${kind}`) => ({ ...Echo[kind], path });
const [Unary, Scan, Stream] = ['unary', 'iterate', 'stream'].map((kind) => methodAt(kind));
const Slice = methodAt('unary', DirectRpc.scanBucket.path);
const empty = framed(Buffer.alloc(0));
const halfRequest = framed(page).subarray(0, KIB);

const sessions = [];
afterEach(() => {
  for (const session of sessions.splice(0)) session.destroy();
});

async function serve(limits) {
  async function* pages() {
    for (;;) yield page;
  }
  const routes = [
    { kind: 'unary', method: Unary, handler: () => page },
    { kind: 'unary', method: Slice, handler: () => page },
    { kind: 'iterate', method: Scan, handler: pages },
    { kind: 'stream', method: Stream, handler: (sender) => ({ message: () => sender.send(''), end() {} }) },
  ];
  const refusals = [];
  const options = { limits: { ...limitsFor(), stallMs: Infinity, ...limits }, onRefusal: (it) => refusals.push(it) };
  return { address: (await serveRoutes(routes, undefined, options)).address, refusals };
}

/** Opens calls on a connection of their own, and reads nothing. Resolves once the server has seen them all. */
async function hold(address, { path }, body, count) {
  const session = connect(`http://${address}`, { peerMaxConcurrentStreams: count }).on('error', () => {});
  sessions.push(session);
  await once(session, 'remoteSettings');
  const streams = Array.from({ length: count }, () => {
    const stream = session.request({ ':method': 'POST', ':path': path, 'content-type': 'application/grpc' });
    stream.on('error', () => {})[body === empty && path !== Stream.path ? 'end' : 'write'](body);
    return stream;
  });
  for (let round = 0; round < 3; round++) await new Promise((resolve) => session.ping(resolve));
  return streams;
}

function use(address, method): Promise<number> {
  const network = createNetwork();
  if (method === Scan) return codeOf(network.iterate(address, Scan, '', patient)[Symbol.asyncIterator]().next());
  if (method !== Stream) return codeOf(network.call(address, method, page, patient));
  const heard = recorder();
  network.open(address, Stream, heard).send(page);
  return waitFor('an answer', () => heard.messages.length + heard.ends.length).then(() => heard.ends[0]?.code ?? 0);
}

test.each([
  ['scans', { scans: 4 }, Scan, empty, 5],
  ['slices of scans', { scans: 2 }, Slice, empty, 5],
  ['calls', { calls: 4 }, Unary, empty, 5],
  ['streams', {}, Stream, empty, 1025],
  ['unread responses', { bytesInFlight: 1024 * KIB }, Unary, empty, 12],
  ['requests that never end', { bytesInFlight: 1024 * KIB }, Unary, halfRequest, 12],
])('a connection that has all the %s leaves room for another', async (_, limits, method, body, count) => {
  const { address, refusals } = await serve(limits);
  await hold(address, method, body, count);
  await waitFor('it to be refused', () => refusals.length > 0);
  expect(await use(address, method)).toBe(0);
});

test("a stream does not wait behind those of a connection that has all the requests' room", async () => {
  const { address } = await serve({ bytesInFlight: 1024 * KIB });
  await hold(address, Stream, halfRequest, 12);
  expect(await use(address, Stream)).toBe(0);
});

test('the reserve is bounded too', async () => {
  const { address } = await serve({ scans: 4 });
  await hold(address, Scan, empty, 4);
  expect([await use(address, Scan), await use(address, Scan)]).toEqual([0, StatusCode.RESOURCE_EXHAUSTED]);
});

test('one stalled call makes way at once for a new one, on the connection that holds the most', async () => {
  const { address, refusals } = await serve({ scans: 3, stallMs: 0 });
  const [paused] = await hold(address, Scan, empty, 1);
  const abandoned = await hold(address, Scan, empty, 2);
  expect(await use(address, Scan)).toBe(0);
  await waitFor('a reset', () => abandoned.some(({ closed }) => closed));
  expect([refusals, paused.closed]).toEqual([['stalled'], false]);
});
