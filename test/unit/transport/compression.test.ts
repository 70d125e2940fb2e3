import { once } from 'node:events';
import { connect } from 'node:http2';
import { deflateSync, gzipSync } from 'node:zlib';
import { Client, compressionAlgorithms, credentials } from '@grpc/grpc-js';
import { service as health } from 'grpc-health-check';
import { StatusCode } from '../../../lib/errors';
import { limitsFor, MAX_PUBLIC_MESSAGE_BYTES } from '../../../lib/transport/admission';
import { framed } from '../../../lib/transport/protocol';
import { waitFor } from '../../support/wait-for';
import { Echo, serveRoutes } from './fixture';

const MIB = 1024 * 1024;
const { INVALID_ARGUMENT, RESOURCE_EXHAUSTED, UNIMPLEMENTED } = StatusCode;
const [UNARY, STREAM] = ['/lhstar.v1.E/unary', '/lhstar.v1.E/stream'];
const zipped = (bytes: Buffer) => framed(bytes).fill(1, 0, 1);
const zeros = (bytes: number) => zipped(gzipSync(Buffer.alloc(bytes)));

const cleanups = [];
afterEach(() => {
  for (const cleanup of cleanups.splice(0)) cleanup();
});

async function serve(unary: (request: Buffer) => unknown = ({ length }) => `${length}`, limits = {}) {
  const stream = (sender) => ({ message: (it) => sender.send(it), halfClosed: () => sender.close(), end() {} });
  const routes = [
    { kind: 'unary', method: { ...Echo.unary, path: UNARY }, handler: unary },
    { kind: 'stream', method: { ...Echo.stream, path: STREAM }, handler: stream },
  ];
  const { address } = await serveRoutes(routes, undefined, { limits: { ...limitsFor(), ...limits } });
  const session = connect(`http://${address}`).on('error', () => {});
  cleanups.push(() => session.destroy());
  const call = async (body: Buffer, { path = UNARY, encoding = 'gzip' } = {}) => {
    const headers = { ':method': 'POST', ':path': path, 'content-type': 'application/grpc', 'grpc-encoding': encoding };
    const request = session.request(headers).end(body);
    const [heard, chunks] = [{}, []];
    for (const event of ['response', 'trailers']) request.on(event, (more) => Object.assign(heard, more));
    request.on('data', (chunk) => chunks.push(chunk));
    await once(request, 'close');
    const [code, message] = [Number(heard['grpc-status']), decodeURI(heard['grpc-message'])];
    return { code, message, accepted: heard['grpc-accept-encoding'], body: Buffer.concat(chunks) };
  };
  return { address, call };
}

test.each(['gzip', 'deflate'])('a stock client may use %s', async (name) => {
  const { address } = await serve((request) => request);
  const options = { 'grpc.enable_http_proxy': 0, 'grpc.default_compression_algorithm': compressionAlgorithms[name] };
  const client = new Client(address, credentials.createInsecure(), options);
  cleanups.push(() => client.close());
  for (const text of ['', 'a', 'many words '.repeat(100_000)]) {
    const answer = new Promise((done) =>
      client.makeUnaryRequest(UNARY, Buffer.from, String, text, (error, it) => done(error ?? it)),
    );
    expect((await answer) === text).toBe(true);
  }
});

test('the limit on a message holds for what it unpacks to', async () => {
  const { call } = await serve();
  const largest = framed(Buffer.from(`${MAX_PUBLIC_MESSAGE_BYTES}`));
  const refusal = { code: RESOURCE_EXHAUSTED, message: expect.stringContaining('unpacks to more than') };
  expect(await call(zeros(MAX_PUBLIC_MESSAGE_BYTES))).toMatchObject({ code: 0, body: largest });
  expect(await call(zeros(MAX_PUBLIC_MESSAGE_BYTES + 1))).toMatchObject(refusal);
  // Members may follow one another. These come to 8 GiB.
  expect(await call(zipped(Buffer.concat(Array(8192).fill(gzipSync(Buffer.alloc(MIB))))))).toMatchObject(refusal);
  expect(await call(zeros(17 * 1024), { path: health.Check.path })).toMatchObject(refusal);
});

test('a request counts against the bytes in flight with its unpacked size, until it is answered', async () => {
  let finish: (answer: string) => void;
  const holdFirst = () => (finish === undefined ? new Promise((resolve) => (finish = resolve)) : '');
  const { call } = await serve(holdFirst, { bytesInFlight: MIB });
  const first = call(zeros(2 * MIB));
  await waitFor('the handler', () => finish);
  expect(await call(zeros(MIB))).toMatchObject({
    code: RESOURCE_EXHAUSTED,
    message: expect.stringContaining('bytes of requests'),
  });
  expect(await call(zeros(100))).toMatchObject({ code: 0 });
  finish('');
  expect([(await first).code, (await call(zeros(MIB))).code]).toEqual([0, 0]);
});

test('a stream keeps the order of its messages, compressed or not', async () => {
  const { call } = await serve();
  const messages = ['a'.repeat(MIB), 'b', '', 'c', 'd'].map((text) => Buffer.from(text));
  const body = messages.map((message, index) => (index % 2 ? framed(message) : zipped(gzipSync(message))));
  const answer = await call(Buffer.concat(body), { path: STREAM });
  expect([answer.code, answer.body.equals(Buffer.concat(messages.map(framed)))]).toEqual([0, true]);
});

test.each([
  ['cut short', zipped(gzipSync('some words').subarray(0, -4)), 'gzip', INVALID_ARGUMENT, 'not valid gzip'],
  ['in another format', zipped(deflateSync('a')), 'gzip', INVALID_ARGUMENT, 'not valid gzip'],
  ['in an unknown encoding', zeros(1), 'snappy', UNIMPLEMENTED, '"snappy"; use gzip or deflate'],
  ['followed by another', Buffer.concat([zeros(1), zeros(1)]), 'gzip', UNIMPLEMENTED, 'takes one request'],
])('a request that is %s is refused with the cause', async (_, body, encoding, code, cause) => {
  const unary = jest.fn(() => '');
  const { call } = await serve(unary);
  const refusal = { code, message: expect.stringContaining(cause), accepted: 'identity,gzip,deflate' };
  expect(await call(body, { encoding })).toMatchObject(refusal);
  expect(unary).not.toHaveBeenCalled();
  expect(await call(zeros(1))).toMatchObject({ code: 0 });
});
