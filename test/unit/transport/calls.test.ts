import { LhstarError, StatusCode } from '../../../lib/errors';
import { MAX_MESSAGE_BYTES } from '../../../lib/rpc';
import { KeyValueRpc } from '../../../lib/rpc/services';
import { waitFor } from '../../support/wait-for';
import { createNetwork, Echo, patient, serveEcho } from './fixture';

const never = () => new Promise(() => {});

async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item.toString());
  return items;
}

describe('a unary call', () => {
  test.each([0, 1, 9 * 1024 * 1024])('carries %i bytes each way', async (size) => {
    const { address } = await serveEcho();
    const request = Buffer.alloc(size, 'abc');
    expect(request.equals(await createNetwork().call(address, Echo.unary, request, patient))).toBe(true);
  });

  test('reaches a host by name, whatever proxy is set', async () => {
    const { address } = await serveEcho();
    process.env.http_proxy = 'http://127.0.0.1:1';
    const call = createNetwork().call(address.replace('127.0.0.1', 'localhost'), Echo.unary, 'a', patient);
    delete process.env.http_proxy;
    expect(String(await call)).toBe('a');
  });

  test.each([StatusCode.NOT_FOUND, StatusCode.INTERNAL, StatusCode.UNKNOWN, StatusCode.UNAVAILABLE])(
    "keeps a handler's code %i, with its message on one line",
    async (code) => {
      const { address } = await serveEcho({ unary: () => Promise.reject(new LhstarError(code, '100% é\n  \ud800')) });
      const call = createNetwork().call(address, Echo.unary, '', patient);
      await expect(call).rejects.toMatchObject({ name: 'LhstarError', code, message: '100% é \ufffd' });
    },
  );

  test('logs a bug in a handler, and does not show it to the caller', async () => {
    const { address, logged } = await serveEcho({ unary: () => Promise.reject(new TypeError('secret')) });
    const error = await createNetwork()
      .call(address, Echo.unary, '', patient)
      .catch((thrown) => thrown);
    expect(error.code).toBe(StatusCode.INTERNAL);
    expect(error.message).not.toContain('secret');
    expect(logged).toMatchObject([{ error: { message: 'secret' }, method: Echo.unary.path }]);
  });

  test('refuses a request that does not decode', async () => {
    const unary = { ...Echo.unary, requestType: KeyValueRpc.get.requestType };
    const { address } = await serveEcho({}, undefined, { ...Echo, unary });
    const call = createNetwork().call(address, Echo.unary, Buffer.from([0x12, 0x7f, 1]), patient);
    await expect(call).rejects.toMatchObject({ code: StatusCode.INVALID_ARGUMENT });
  });

  test('refuses an oversized request, a bad address and an unknown method', async () => {
    const { address } = await serveEcho();
    const network = createNetwork();
    const codeOf = (to, method, request) => network.call(to, method, request, patient).catch((error) => error.code);
    expect(await codeOf(address, Echo.unary, Buffer.alloc(MAX_MESSAGE_BYTES + 1))).toBe(StatusCode.RESOURCE_EXHAUSTED);
    expect(await codeOf('no port', Echo.unary, '')).toBe(StatusCode.INVALID_ARGUMENT);
    expect(await codeOf(address, { ...Echo.unary, path: '/test.Echo/Other' }, '')).toBe(StatusCode.UNIMPLEMENTED);
  });

  test('tells the handler the deadline, and keeps it', async () => {
    const timeouts = [];
    const { address } = await serveEcho({
      unary: (request, { timeoutMs }) => (request.length > 0 ? never() : `${timeouts.push(timeoutMs)}`),
    });
    const network = createNetwork();
    await network.call(address, Echo.unary, '', patient);
    await network.call(address, Echo.unary, '', { timeoutMs: Infinity });
    expect(timeouts[0]).toBeGreaterThan(0);
    expect(timeouts[0]).toBeLessThanOrEqual(patient.timeoutMs);
    expect(timeouts[1]).toBe(Infinity);
    for (const timeoutMs of [-1, 0, 20.5]) {
      const call = network.call(address, Echo.unary, 'hang', { timeoutMs });
      await expect(call).rejects.toMatchObject({ code: StatusCode.DEADLINE_EXCEEDED });
    }
  });

  test('ends when its signal fires or the network closes', async () => {
    const { address } = await serveEcho({ unary: never });
    const network = createNetwork();
    const controller = new AbortController();
    const call = (signal?) => network.call(address, Echo.unary, '', { ...patient, signal }).catch(({ code }) => code);
    const [aborted, other] = [call(controller.signal), call()];
    controller.abort();
    expect([await aborted, await call(controller.signal)]).toEqual([StatusCode.CANCELLED, StatusCode.CANCELLED]);
    network.close();
    expect([await other, await call()]).toEqual([StatusCode.CANCELLED, StatusCode.CANCELLED]);
  });
});

describe('a stream of responses', () => {
  test('comes whole and in order to a slow reader', async () => {
    const expected = Array.from({ length: 300 }, (_, index) => (index % 7 === 0 ? '' : `${index}`));
    const { address } = await serveEcho({
      async *iterate() {
        yield* expected;
      },
    });
    const seen = [];
    for await (const item of createNetwork().iterate(address, Echo.iterate, '', patient)) {
      seen.push(item.toString());
      await new Promise(setImmediate);
    }
    expect(seen).toEqual(expected);
  });

  test('ends with the error of its handler', async () => {
    const { address } = await serveEcho({
      async *iterate() {
        yield 'a';
        throw new LhstarError(StatusCode.DATA_LOSS, 'gone');
      },
    });
    const items = collect(createNetwork().iterate(address, Echo.iterate, '', patient));
    await expect(items).rejects.toMatchObject({ code: StatusCode.DATA_LOSS, message: 'gone' });
  });

  test('is an error, not a short answer, if the server goes away', async () => {
    const server = await serveEcho({
      async *iterate() {
        yield 'a';
        await never();
      },
    });
    const responses = createNetwork().iterate(server.address, Echo.iterate, '', patient)[Symbol.asyncIterator]();
    await responses.next();
    await server.close();
    await expect(responses.next()).rejects.toMatchObject({ code: StatusCode.UNAVAILABLE });
  });

  test('is produced no faster than it is read, and stops when the reader leaves', async () => {
    let produced = 0;
    let finished = false;
    const { address } = await serveEcho({
      async *iterate() {
        try {
          for (; ; produced++) yield Buffer.alloc(1024 * 1024);
        } finally {
          finished = true;
        }
      },
    });
    const network = createNetwork();
    for await (const _ of network.iterate(address, Echo.iterate, '', patient)) {
      // Each round trip gives an unchecked producer time to run ahead.
      for (let round = 0; round < 100; round++) await network.call(address, Echo.unary, '', patient);
      break;
    }
    await waitFor('the handler to finish', () => finished);
    expect(produced).toBeLessThan(12);
  });
});
