// The transport alone on a slow link: what it waits for, and what it still gives up on.
import { createServer } from 'node:http2';
import { StatusCode } from '../../lib/errors';
import { limitsFor } from '../../lib/transport/admission';
import { listen } from '../../lib/transport/listen';
import { codeOf } from '../security/support';
import { type Shape, SlowLink } from '../support/slow-link';
import { waitFor } from '../support/wait-for';
import { createNetwork, Echo, patient, recorder, serveEcho, serveRoutes } from '../unit/transport/fixture';

const MIB = 1024 * 1024;
const { DEADLINE_EXCEEDED, UNAVAILABLE } = StatusCode;
/** The test would time out long before the longest. */
const SLOW = { timeoutMs: 3000, longestMs: 3_600_000 };
const Public = { ...Echo.unary, path: '/lhstar.v1.E/unary' };
/** Answers with as many bytes as the request names, or with none. */
const unary = (request) => Buffer.alloc(Number(request.subarray(0, 16)) || 0);

const cleanups = [];
afterEach(async () => {
  for (const cleanup of cleanups.splice(0)) await cleanup();
});

async function over(shape: Shape, server: { address: string }) {
  const link = new SlowLink(shape);
  cleanups.push(() => link.close());
  return { link, address: await link.to(server.address) };
}

describe.each([
  ['request', (bytes) => Buffer.alloc(bytes), 'upBytes'],
  ['response', (bytes) => `${bytes}`, 'downBytes'],
])('a large %s', (_, requestOf, direction) => {
  test("outlasts its timeout and both sides' keepalives, and so does a small call behind it", async () => {
    const { link, address } = await over({ megabits: 2, delayMs: 100 }, await serveEcho({ unary }));
    const network = createNetwork();
    await network.call(address, Echo.unary, '', patient);
    const large = network.call(address, Echo.unary, requestOf(6 * MIB), SLOW);
    await waitFor('it to be under way', () => link.count(direction) > MIB);
    const behind = [SLOW, { timeoutMs: SLOW.timeoutMs }].map((it) => network.call(address, Echo.unary, '', it));
    expect(await Promise.all([large, ...behind].map(codeOf))).toEqual([0, 0, DEADLINE_EXCEEDED]);
    expect(link.count('connections')).toBe(1);
  });

  test('is given up when its link stops, and at the longest', async () => {
    const { link, address } = await over({ megabits: 2 }, await serveEcho({ unary }));
    const network = createNetwork();
    const call = (options) => codeOf(network.call(address, Echo.unary, requestOf(8 * MIB), options));
    const [long, short] = [call(SLOW), call({ ...SLOW, longestMs: 5000 })];
    const heard = recorder();
    network.open(address, Echo.stream, heard);
    expect(await short).toBe(DEADLINE_EXCEEDED);
    link.freeze();
    expect(await long).toBe(DEADLINE_EXCEEDED);
    await waitFor('the connection to be given up', () => heard.ends.length > 0);
    expect(heard.ends).toMatchObject([{ code: UNAVAILABLE }]);
  });

  test('is not dropped as stalled while others want its room', async () => {
    const limits = { ...limitsFor(), bytesInFlight: MIB, stallMs: 5000 };
    const server = await serveRoutes([{ kind: 'unary', method: Public, handler: unary }], undefined, { limits });
    const { link, address } = await over({ megabits: 12 }, server);
    const [own, other] = [createNetwork(), createNetwork()];
    await own.call(address, Public, '', patient);
    const codes = new Set();
    let code: number | undefined;
    void codeOf(own.call(address, Public, requestOf(15 * MIB), SLOW)).then((it) => (code = it));
    await waitFor('it to be under way', () => link.count(direction) > MIB);
    await waitFor('its end', async () => {
      codes.add(await codeOf(other.call(server.address, Public, requestOf(20_000), patient)));
      return code !== undefined;
    });
    expect(code).toBe(0);
    expect([...codes].filter((it) => it !== 0)).toHaveLength(1);
  });
});

test('a handler that hangs has only its timeout, however busy the link is', async () => {
  const server = await serveEcho({ unary: () => new Promise(() => {}) });
  const { address } = await over({ megabits: 2 }, server);
  const network = createNetwork();
  const heard = recorder();
  const sender = network.open(address, Echo.stream, heard);
  const chatter = setInterval(() => sender.send(Buffer.alloc(8192)), 50);
  cleanups.push(() => clearInterval(chatter));
  expect(await codeOf(network.call(address, Echo.unary, '', SLOW))).toBe(DEADLINE_EXCEEDED);
  expect(heard.ends).toEqual([]);
});

test('a handler that prolongs its call is waited for', async () => {
  const slowly = (_, { prolong }) => {
    const leftMs = prolong();
    return new Promise((resolve) => setTimeout(resolve, 2 * SLOW.timeoutMs, `${leftMs}`));
  };
  const { address } = await serveEcho({ unary: slowly });
  expect(Number(await createNetwork().call(address, Echo.unary, '', SLOW))).toBeGreaterThan(SLOW.longestMs / 2);
});

test('a proxy that answers pings and nothing else is given up', async () => {
  const proxy = createServer().on('stream', (stream) => stream.on('error', () => {}));
  cleanups.push(() => proxy.close());
  const call = createNetwork().call(await listen(proxy, '127.0.0.1:0'), Echo.unary, '', { ...SLOW, timeoutMs: 4000 });
  expect(await codeOf(call)).toBe(DEADLINE_EXCEEDED);
});
