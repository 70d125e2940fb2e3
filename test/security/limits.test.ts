import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { connect } from 'node:http2';
import { totalmem } from 'node:os';
import { dirname, join } from 'node:path';
import { operationOf } from '../../client/table';
import { StatusCode } from '../../lib/errors';
import { OperationKind, Result, ResultCode } from '../../lib/messages';
import { KeyValueRpc } from '../../lib/rpc/services';
import { findMemory, ownBudget, sharedBudget } from '../../lib/runtime/system/memory';
import { limitsFor, MAX_PUBLIC_MESSAGE_BYTES } from '../../lib/transport/admission';
import { BatchReads } from '../../services/gateway/batch-reads';
import { waitFor } from '../support/wait-for';
import { createNetwork, Echo, patient, recorder, serveRoutes } from '../unit/transport/fixture';
import { codeOf, scratch } from './support';

const MIB = 1024 * 1024;
const { RESOURCE_EXHAUSTED, UNAVAILABLE } = StatusCode;
const large = Buffer.alloc(2 * MIB);
const Public = Object.fromEntries(
  Object.entries(Echo).map(([kind, it]) => [kind, { ...it, path: `/lhstar.v1.E/${kind}` }]),
);

const sessions = [];
afterEach(() => {
  for (const session of sessions.splice(0)) session.destroy();
});

async function serve(limits, handlers = {}) {
  const all = { unary: (request) => (String(request) === 'large' ? large : ''), ...handlers };
  const routes = Object.entries(all).map(([kind, handler]) => ({ kind, method: Public[kind], handler }));
  routes.push({ kind: 'unary', method: Echo.unary, handler: (request) => request });
  const refusals = [];
  const options = { limits: { ...limitsFor(), stallMs: Infinity, ...limits }, onRefusal: (it) => refusals.push(it) };
  const { address } = await serveRoutes(routes, undefined, options);
  const network = createNetwork();
  const call = (request, over = network) => codeOf(over.call(address, Public.unary, request, patient));
  const internalWorks = async () =>
    expect(await codeOf(createNetwork().call(address, Echo.unary, large, patient))).toBe(0);
  return { address, network, call, internalWorks, refusals };
}

/** A call that sends what it is told to, and reads nothing. */
function rawCall(address, length, body, { compressed = false, ends = true } = {}) {
  sessions.push(connect(`http://${address}`).on('error', () => {}));
  const headers = { ':method': 'POST', ':path': Public.unary.path, 'content-type': 'application/grpc' };
  const stream = sessions.at(-1).request(headers);
  stream.on('error', () => {});
  const prefix = Buffer.from([Number(compressed), 0, 0, 0, 0]);
  prefix.writeUInt32BE(length, 1);
  // In pieces, since a prefix may be split anywhere.
  stream.write(prefix.subarray(0, 2), () =>
    stream[ends ? 'end' : 'write'](Buffer.concat([prefix.subarray(2), Buffer.from(body)])),
  );
  return stream;
}

test('a message that is too large, or compressed in no known way, is refused by its prefix; an internal one may be larger', async () => {
  const { address, network, call } = await serve({});
  const statusOf = async (stream) => Number((await once(stream, 'response'))[0]['grpc-status']);
  expect(await statusOf(rawCall(address, MAX_PUBLIC_MESSAGE_BYTES + 1, '', { ends: false }))).toBe(RESOURCE_EXHAUSTED);
  expect(await statusOf(rawCall(address, 1, 'a', { compressed: true }))).toBe(StatusCode.UNIMPLEMENTED);
  const huge = Buffer.alloc(MAX_PUBLIC_MESSAGE_BYTES + 1);
  expect([await call(huge), await call(huge.subarray(1))]).toEqual([RESOURCE_EXHAUSTED, 0]);
  expect(await codeOf(network.call(address, Echo.unary, huge, patient))).toBe(0);
});

test('millions of empty operations are refused before they are decoded', async () => {
  const decode = jest.fn();
  const method = { ...KeyValueRpc.batch, requestType: { decode } };
  const { address } = await serveRoutes([{ kind: 'unary', method, handler() {} }]);
  const call = createNetwork().call(
    address,
    { ...Echo.unary, path: method.path },
    Buffer.alloc(4 * MIB, '1200', 'hex'),
    patient,
  );
  await expect(call).rejects.toThrow('the limit is 10000');
  expect(decode).not.toHaveBeenCalled();
});

test('connections are limited, and a closed one makes room', async () => {
  const { network, call, internalWorks } = await serve({ connections: 1 });
  const second = createNetwork();
  expect([await call(''), await call('', second)]).toEqual([0, RESOURCE_EXHAUSTED]);
  await internalWorks();
  network.close();
  await waitFor('room', async () => (await call('', second)) === 0);
});

test('a call counts until its handler ends, even if its caller has left', async () => {
  let finish;
  const unary = (request) => (request.length === 0 ? '' : new Promise((resolve) => (finish = resolve)));
  const { call, internalWorks } = await serve({ calls: 1 }, { unary });
  const leaver = createNetwork();
  void call('wait', leaver);
  await waitFor('the handler', () => finish);
  leaver.close();
  await internalWorks();
  expect(await call('')).toBe(RESOURCE_EXHAUSTED);
  finish('');
  await waitFor('room', async () => (await call('')) === 0);
});

test.each([
  [
    'a request that is still being received',
    (address) => rawCall(address, 2 * MIB, 'a', { ends: false }),
    large,
    RESOURCE_EXHAUSTED,
  ],
  // That call has been carried out, so its refusal must not say that nothing was done.
  ['a response that is not read', (address) => rawCall(address, 5, 'large'), 'large', UNAVAILABLE],
])('%s counts against bytes in flight', async (_, occupy, request, code) => {
  const { address, call, internalWorks } = await serve({ bytesInFlight: MIB });
  const occupant = occupy(address);
  if (code === UNAVAILABLE) await once(occupant, 'response');
  else
    await waitFor(
      'the prefix to be sent',
      () => sessions[0].state.remoteWindowSize > 0 && new Promise((done) => sessions[0].ping(() => done(true))),
    );
  await waitFor('a refusal', async () => (await call(request)) === code);
  expect(await call('small')).toBe(0);
  await internalWorks();
  sessions[0].destroy();
  await waitFor('room', async () => (await call(request)) === 0);
});

test.each([
  [Infinity, RESOURCE_EXHAUSTED],
  [0, 0],
])('scans are limited, and one that is not read makes way after %d ms', async (stallMs, code) => {
  async function* iterate() {
    for (;;) yield large;
  }
  const { address, network, refusals } = await serve({ scans: 1, stallMs }, { iterate });
  const scan = () => codeOf(network.iterate(address, Public.iterate, '', patient)[Symbol.asyncIterator]().next());
  expect(await scan()).toBe(0);
  await waitFor('the second scan', async () => (await scan()) === code);
  expect(refusals.includes('stalled')).toBe(stallMs === 0);
});

test('streams wait for room and lose nothing, while their owners stop and go', async () => {
  const stream = (sender) => ({
    message(message) {
      sender.setReading(false);
      setImmediate(() => {
        sender.send(`${message.length}`);
        sender.setReading(true);
      });
    },
    end() {},
  });
  const { address, network, call } = await serve({ bytesInFlight: 8 * MIB }, { stream });
  const sizes = [0, 9 * MIB, 1, 3, 9 * MIB, 70_000, 0, 2 * MIB];
  const heard = [recorder(), recorder(), recorder()];
  for (const each of heard) {
    const sender = network.open(address, Public.stream, each);
    for (const size of sizes) sender.send(Buffer.alloc(size));
  }
  await waitFor('every answer', () => heard.every((it) => it.messages.length === sizes.length || it.ends.length > 0));
  expect(heard.map(({ messages }) => messages.map(Number))).toEqual([sizes, sizes, sizes]);
  expect(await call(large)).toBe(0);
});

test.each([
  ['one large value', () => 'key', 8 * MIB, 1, 4],
  ['many large values', (index) => `${index}`, 8 * MIB, 8, 4],
  ['small values', (index) => `${index}`, 100, 10_000, 10_000],
])('a batch of 10,000 gets of %s fetches what fits', async (_, keyOf, size, fetches, answers) => {
  const value = Buffer.alloc(size);
  const fetch = jest.fn(async () => ({ ...Result.create({ code: ResultCode.OK }), value }));
  const holdings = { bytes: 0, limitBytes: Infinity };
  const reads = new BatchReads(fetch, 32 * MIB, holdings);
  const gets = Array.from({ length: 10_000 }, (_, index) => reads.get(operationOf(OperationKind.GET, keyOf(index))));
  const answered = (await Promise.all(gets)).filter(({ code }) => code === ResultCode.OK);
  reads.release();
  expect([fetch.mock.calls.length, answered.length, holdings.bytes]).toEqual([fetches, answers, 0]);
});

test.each([
  ['small', 100, 1000],
  ['large', 8 * MIB, 5],
])('after a batch of %s values, the next starts as many gets as would fit', async (_, size, started) => {
  const value = Buffer.alloc(size);
  const holdings = { bytes: 0, limitBytes: Infinity };
  const first = new BatchReads(async () => ({ ...Result.create({ code: ResultCode.OK }), value }), 32 * MIB, holdings);
  await first.get(operationOf(OperationKind.GET, 'key'));
  first.release();
  const fetch = jest.fn(() => new Promise(() => {}));
  const next = new BatchReads(fetch, 32 * MIB, holdings);
  for (let index = 0; index < 1000; index++) void next.get(operationOf(OperationKind.GET, `${index}`));
  expect(fetch).toHaveBeenCalledTimes(started);
});

describe('the memory limit', () => {
  function machine(name, files) {
    for (const [path, text] of Object.entries(files)) {
      mkdirSync(dirname(join(scratch, name, path)), { recursive: true });
      writeFileSync(join(scratch, name, path), `${text}\n`);
    }
    return findMemory(join(scratch, name));
  }

  test('is the tightest cgroup above the process, and page cache does not count', () => {
    const second = machine('v2', {
      'proc/self/cgroup': '0::/pod/container',
      'sys/fs/cgroup/pod/container/memory.max': 'max',
      'sys/fs/cgroup/pod/memory.max': 1024 * MIB,
      'sys/fs/cgroup/pod/memory.stat': `anon ${200 * MIB}\nfile ${800 * MIB}\nshmem ${56 * MIB}`,
    });
    const first = machine('v1', {
      'proc/self/cgroup': '4:memory:/path/on/the/host\n0::/',
      'sys/fs/cgroup/memory/memory.limit_in_bytes': 1024 * MIB,
      'sys/fs/cgroup/memory/memory.stat': `total_cache ${700 * MIB}\ntotal_rss ${256 * MIB}\ntotal_rss_huge 9`,
    });
    for (const memory of [first, second]) {
      expect([memory.freeBytes(), ownBudget(memory), sharedBudget(memory)(MIB)]).toEqual([
        768 * MIB,
        384 * MIB,
        129 * MIB,
      ]);
    }
  });

  test("is the machine's without one, and a shared one that is used up leaves no room", () => {
    expect(machine('none', {}).limitBytes).toBe(totalmem());
    expect(sharedBudget({ limitBytes: 1024 * MIB, freeBytes: () => MIB })(500 * MIB)).toBeLessThan(500 * MIB);
  });
});
