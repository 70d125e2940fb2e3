// Some codes promise that a write did not happen. Nothing but the server's own refusal may give them.
import { once } from 'node:events';
import { connect, constants, createServer } from 'node:http2';
import { Calls } from '../../../client/calls';
import { GatewayPath } from '../../../client/gateway-path';
import { Gateways } from '../../../client/gateways';
import { Router } from '../../../client/router';
import { operationOf } from '../../../client/table';
import { invalidArgument, LhstarError, StatusCode } from '../../../lib/errors';
import { loadHashing } from '../../../lib/hash';
import { LocateResponse, OperationKind } from '../../../lib/messages';
import { MAX_MESSAGE_BYTES } from '../../../lib/rpc';
import { KeyValueRpc } from '../../../lib/rpc/services';
import { createRuntime } from '../../../lib/runtime/system';
import { limitsFor } from '../../../lib/transport/admission';
import { listen } from '../../../lib/transport/listen';
import { CLIENT_WINDOW_BYTES } from '../../../lib/transport/protocol';
import { KeyValueService } from '../../../services/gateway/key-value';
import { waitFor } from '../../support/wait-for';
import { createNetwork, Echo, patient, recorder, serveEcho, serveRoutes } from './fixture';

const { RESOURCE_EXHAUSTED, UNAUTHENTICATED, UNAVAILABLE, UNKNOWN } = StatusCode;
const { NGHTTP2_ENHANCE_YOUR_CALM, NGHTTP2_INADEQUATE_SECURITY } = constants;
const PROMISES = [
  'INVALID_ARGUMENT',
  'NOT_FOUND',
  'FAILED_PRECONDITION',
  'OUT_OF_RANGE',
  'RESOURCE_EXHAUSTED',
  'UNAUTHENTICATED',
  'PERMISSION_DENIED',
];
const GRPC = { ':status': 200, 'content-type': 'application/grpc' };

beforeAll(loadHashing);

const cleanups = [];
afterEach(() => {
  for (const cleanup of cleanups.splice(0)) cleanup();
});

const withHeaders = (headers) => (stream) => stream.respond(headers, { endStream: true });
const ownRefusal = (code) => withHeaders({ ...GRPC, 'grpc-status': code, 'lhstar-error': '1' });

function announceOversizedResponse(stream) {
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(MAX_MESSAGE_BYTES + 1, 1);
  stream.respond(GRPC);
  stream.write(prefix);
}

function sendErrorPage(stream) {
  stream.respond({ ':status': 403, 'content-type': 'text/html' });
  stream.end('<html>Forbidden</html>');
}

const ACCIDENTS = [
  ['a reset with ENHANCE_YOUR_CALM', (stream) => stream.close(NGHTTP2_ENHANCE_YOUR_CALM)],
  ['a reset with INADEQUATE_SECURITY', (stream) => stream.close(NGHTTP2_INADEQUATE_SECURITY)],
  ['a GOAWAY with ENHANCE_YOUR_CALM', (stream) => stream.session.goaway(NGHTTP2_ENHANCE_YOUR_CALM)],
  ['a GOAWAY with INADEQUATE_SECURITY', (stream) => stream.session.goaway(NGHTTP2_INADEQUATE_SECURITY)],
  ["a proxy's 401", withHeaders({ ':status': 401 })],
  ["a proxy's 403", withHeaders({ ':status': 403 })],
  ["a proxy's 403 with a page", sendErrorPage],
  ['a response that is too large', announceOversizedResponse],
  ...PROMISES.map((name) => [`a proxy's ${name}`, withHeaders({ ...GRPC, 'grpc-status': StatusCode[name] })]),
];

/** An HTTP/2 server that receives each request and then ends it in the next of these ways. The last one repeats. */
function serveEndings(...endings) {
  const server = createServer();
  server.on('session', (session) => cleanups.push(() => session.destroy()));
  server.on('stream', (stream) => {
    stream.on('error', () => {});
    stream.once('data', () => (endings.length > 1 ? endings.shift() : endings[0])(stream));
  });
  cleanups.push(() => server.close());
  return listen(server, '127.0.0.1:0');
}

function runtime() {
  const made = createRuntime({ name: 'test', logLevel: 'silent' });
  cleanups.push(() => made.close());
  return made;
}

const mapTo = (address) => ({
  locate: async () => LocateResponse.create({ map: { version: 1, tableId: 1, buckets: [{ address }] } }),
});

function incrementBy(makePath) {
  const machine = runtime();
  const calls = new Calls(machine, (own) => makePath(machine, own));
  cleanups.unshift(() => calls.close());
  return calls.run('default', operationOf(OperationKind.INCREMENT, 'key'), patient.timeoutMs);
}

/** Each sends one write to `address`. */
const WRITERS = {
  'the direct path': (address) => incrementBy((machine, calls) => new Router(machine, calls, mapTo(address))),
  'the gateway path': (address) =>
    incrementBy(({ clock, network }, calls) => new GatewayPath(clock, calls, new Gateways(network, [address]))),
  'a gateway': (address) => {
    const service = new KeyValueService(runtime(), mapTo(address));
    cleanups.unshift(() => service.close());
    const { handler } = service.routes.find(({ method }) => method === KeyValueRpc.increment);
    return handler({ table: '', key: Buffer.from('key') }, patient);
  },
};

describe.each(ACCIDENTS)('%s', (_, accident) => {
  test('leaves every kind of call in doubt', async () => {
    const address = await serveEndings(accident);
    const inDoubt = { code: UNAVAILABLE };
    await expect(createNetwork().call(address, Echo.unary, 'a', patient)).rejects.toMatchObject(inDoubt);
    const pages = createNetwork().iterate(address, Echo.iterate, 'a', patient)[Symbol.asyncIterator]();
    await expect(pages.next()).rejects.toMatchObject(inDoubt);
    const heard = recorder();
    createNetwork().open(address, Echo.stream, heard).send('a');
    await waitFor('the stream to end', () => heard.ends.length > 0);
    expect(heard.ends).toMatchObject([inDoubt]);
  });

  test.each(Object.entries(WRITERS))('is retried by %s, and a refusal then does not speak for it', async (_, write) => {
    const address = await serveEndings(accident, ownRefusal(UNAUTHENTICATED));
    await expect(write(address)).rejects.toMatchObject({ code: UNKNOWN });
  });
});

describe("the server's own refusal", () => {
  test.each(PROMISES)('keeps its code %s', async (name) => {
    const address = await serveEndings(ownRefusal(StatusCode[name]));
    const call = createNetwork().call(address, Echo.unary, 'a', patient);
    await expect(call).rejects.toMatchObject({ code: StatusCode[name] });
  });

  test.each(Object.entries(WRITERS))('is believed by %s', async (_, write) => {
    const address = await serveEndings(ownRefusal(UNAUTHENTICATED));
    await expect(write(address)).rejects.toMatchObject({ code: UNAUTHENTICATED });
  });
});

describe('once a handler has run, nothing says that it has not', () => {
  test('for a response that is too large to send', async () => {
    const { address } = await serveEcho({ unary: () => Buffer.alloc(MAX_MESSAGE_BYTES + 1) });
    await expect(createNetwork().call(address, Echo.unary, '', patient)).rejects.toMatchObject({ code: UNAVAILABLE });
  });

  test('for a response that does not decode', async () => {
    const decode = () => {
      throw invalidArgument('a field is missing');
    };
    const call = createNetwork().call(
      (await serveEcho()).address,
      { ...Echo.unary, responseType: { decode } },
      '',
      patient,
    );
    await expect(call).rejects.toMatchObject({ code: StatusCode.INTERNAL });
  });

  test.each([
    ['before its first message', RESOURCE_EXHAUSTED],
    ['after it', UNAVAILABLE],
  ])('for a stream that reaches a limit %s', async (_, code) => {
    const method = { ...Echo.stream, path: '/lhstar.v1.E/stream' };
    const full = new LhstarError(RESOURCE_EXHAUSTED, 'full');
    const handler = (sender) => {
      if (code === RESOURCE_EXHAUSTED) throw full;
      return { message: () => sender.close(full), end() {} };
    };
    const { address } = await serveRoutes([{ kind: 'stream', method, handler }]);
    const heard = recorder();
    createNetwork().open(address, method, heard).send('a');
    await waitFor('the stream to end', () => heard.ends.length > 0);
    expect(heard.ends).toMatchObject([{ code, message: 'full' }]);
  });
});

// Some versions of Node 24 end a connection on which many frames arrive for streams that the server has reset.
describe('a refused stream is not reset while its client may still send', () => {
  async function refusedCall(kind) {
    const method = { ...Echo[kind], path: `/lhstar.v1.E/${kind}` };
    const options = { limits: { ...limitsFor(), calls: 0 } };
    const { address } = await serveRoutes([{ kind, method, handler() {} }], undefined, options);
    const session = connect(`http://${address}`).on('error', () => {});
    cleanups.push(() => session.destroy());
    await once(session, 'remoteSettings');
    const stream = session.request({ ':method': 'POST', ':path': method.path, 'content-type': 'application/grpc' });
    const answers = [];
    stream.on('response', (headers) => answers.push(headers)).resume();
    // A reset follows its status by one turn of the server's loop, so it would come before the last answer to these.
    for (let round = 0; round < 3; round++) await new Promise((resolve) => session.ping(resolve));
    return { session, stream, answers };
  }
  const refusal = { 'grpc-status': `${RESOURCE_EXHAUSTED}`, 'lhstar-error': '1' };

  test('a two-way stream hears at once, and closes when its client does', async () => {
    const { stream, answers } = await refusedCall('stream');
    expect([answers, stream.closed]).toMatchObject([[refusal], false]);
    await once(stream.end(), 'close');
  });

  test('a call hears when its request has ended, so a client cannot queue up refused requests', async () => {
    const { stream, answers } = await refusedCall('unary');
    expect([answers, stream.closed]).toEqual([[], false]);
    await once(stream.end(Buffer.alloc(100_000)), 'close');
    expect(answers).toMatchObject([refusal]);
  });

  test('a large request is cut off at the end of its window', async () => {
    const { session, stream, answers } = await refusedCall('unary');
    stream.end(Buffer.alloc(8 * CLIENT_WINDOW_BYTES));
    await waitFor('the reset', () => stream.closed);
    expect(answers).toMatchObject([refusal]);
    expect(Math.floor(session.socket.bytesWritten / CLIENT_WINDOW_BYTES)).toBe(1);
  });
});
