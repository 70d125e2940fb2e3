// The server against a bare HTTP/2 client, which sends what no gRPC library would.
import { once } from 'node:events';
import { connect, constants } from 'node:http2';
import { Client, credentials } from '@grpc/grpc-js';
import { service as health } from 'grpc-health-check';
import { StatusCode } from '../../../lib/errors';
import { limitsFor } from '../../../lib/transport/admission';
import { framed } from '../../../lib/transport/protocol';
import { waitFor } from '../../support/wait-for';
import { createNetwork, Echo, recorder, serveEcho, serveRoutes } from './fixture';

const MIB = 1024 * 1024;
const framesOf = (...texts) => Buffer.concat(texts.map((text) => framed(Buffer.from(text))));

const cleanups = [];
afterEach(() => {
  for (const cleanup of cleanups.splice(0)) cleanup();
});

function dial(address) {
  const session = connect(`http://${address}`).on('error', () => {});
  cleanups.push(() => session.destroy());
  return (path, headers = {}) => {
    const stream = session.request({
      ':method': 'POST',
      ':path': path,
      'content-type': 'application/grpc',
      ...headers,
    });
    const [heard, chunks] = [{}, []];
    for (const event of ['response', 'trailers']) stream.on(event, (more) => Object.assign(heard, more));
    stream.on('data', (chunk) => chunks.push(chunk)).on('error', () => {});
    const outcome = new Promise((resolve) =>
      stream.on('close', () => resolve({ ...heard, body: Buffer.concat(chunks) })),
    );
    return { stream, outcome };
  };
}

test.each([
  ['no request', Buffer.alloc(0), {}, { 'grpc-status': `${StatusCode.UNIMPLEMENTED}` }],
  ['half a request', framesOf('abc').subarray(0, 6), {}, { 'grpc-status': `${StatusCode.UNIMPLEMENTED}` }],
  ['two requests', framesOf('a', 'b'), {}, { 'grpc-status': `${StatusCode.UNIMPLEMENTED}` }],
  ['a bad timeout', framesOf('a'), { 'grpc-timeout': 'soon' }, { 'grpc-status': `${StatusCode.INTERNAL}` }],
  ['another content type', framesOf('a'), { 'content-type': 'text/plain' }, { ':status': 415 }],
])('a unary call with %s does not reach its handler', async (_, body, headers, expected) => {
  const unary = jest.fn();
  const { stream, outcome } = dial((await serveEcho({ unary })).address)(Echo.unary.path, headers);
  stream.end(body);
  expect(await outcome).toMatchObject(expected);
  expect(unary).not.toHaveBeenCalled();
});

test('the server ends a call at its deadline, with a status that promises nothing', async () => {
  const call = dial((await serveEcho({ unary: () => new Promise((done) => setTimeout(done, 300, 'a')) })).address);
  const [hasty, patient] = ['20m', '99999999H'].map((timeout) => call(Echo.unary.path, { 'grpc-timeout': timeout }));
  for (const { stream } of [hasty, patient]) stream.end(framesOf(''));
  expect(await hasty.outcome).toMatchObject({ 'grpc-status': `${StatusCode.DEADLINE_EXCEEDED}` });
  expect(await hasty.outcome).not.toHaveProperty('lhstar-error');
  expect(await patient.outcome).toMatchObject({ 'grpc-status': '0', body: framesOf('a') });
});

test.each([1, 4, 7, 1000])('messages arrive whole when they are sent in pieces of %d bytes', async (size) => {
  const stream = (sender) => ({ message: (it) => sender.send(it), halfClosed: () => sender.close(), end() {} });
  const call = dial((await serveEcho({ stream })).address)(Echo.stream.path);
  const body = framesOf('', 'a', 'a longer one', '', 'last');
  for (let at = 0; at < body.length; at += size) {
    await new Promise((resolve) => call.stream.write(body.subarray(at, at + size), resolve));
  }
  call.stream.end();
  expect(await call.outcome).toMatchObject({ 'grpc-status': '0', body });
});

test('a handler that has stopped reading hears nothing, not even the end of the request', async () => {
  const far = { ...recorder(), halfClosed: jest.fn(), sender: undefined };
  const call = dial((await serveEcho({ stream: (sender) => Object.assign(far, { sender }) })).address);
  const { stream } = call(Echo.stream.path);
  const body = framesOf('first', 'second');
  const roundTrip = () => once(call(Echo.unary.path).stream.end(framesOf('')), 'close');
  stream.write(body.subarray(0, 7));
  await roundTrip();
  far.sender.setReading(false);
  stream.end(body.subarray(7));
  await roundTrip();
  await roundTrip();
  expect([far.messages, far.halfClosed.mock.calls]).toEqual([[], []]);
  far.sender.setReading(true);
  await waitFor('the end of the request', () => far.halfClosed.mock.calls.length === 1);
  expect(far.messages.map(String)).toEqual(['first', 'second']);
});

test('what streams have sent ahead of their handlers is limited', async () => {
  const method = { ...Echo.stream, path: '/lhstar.v1.E/stream' };
  const handler = (sender) => ({ message: () => sender.setReading(false), end() {} });
  const limits = { ...limitsFor(), bytesInFlight: 2.5 * MIB };
  const { address } = await serveRoutes([{ kind: 'stream', method, handler }], undefined, { limits });
  const heard = recorder();
  for (let count = 0; count < 4; count++) {
    const sender = createNetwork().open(address, method, heard);
    for (const size of [1, 4 * MIB]) sender.send(Buffer.alloc(size));
  }
  await waitFor('a stream to end', () => heard.ends.length > 0);
  expect(heard.ends[0]).toMatchObject({ code: StatusCode.UNAVAILABLE, message: expect.stringContaining('waiting') });
});

test('health can be watched and listed', async () => {
  const server = await serveEcho();
  const client = new Client(server.address, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  cleanups.push(() => client.close());
  const partsOf = ({ path, requestSerialize, responseDeserialize }) => [
    path,
    requestSerialize,
    responseDeserialize,
    {},
  ];
  const watch = client.makeServerStreamRequest(...partsOf(health.Watch)).on('error', () => {});
  expect(await once(watch, 'data')).toEqual([{ status: 'NOT_SERVING' }]);
  server.setServing(true);
  expect(await once(watch, 'data')).toEqual([{ status: 'SERVING' }]);
  const listed = await new Promise((done) => client.makeUnaryRequest(...partsOf(health.List), (_, it) => done(it)));
  expect(listed.statuses['test.Echo']).toEqual({ status: 'SERVING' });
});

test('health and reflection are limited in calls and in bytes', async () => {
  const call = dial((await serveEcho()).address);
  const large = call(health.Check.path);
  large.stream.write(framesOf('x'.repeat(17 * 1024)));
  await large.outcome;
  expect(large.stream.rstCode).toBe(constants.NGHTTP2_ENHANCE_YOUR_CALM);
  const watches = Array.from({ length: 9 }, () => call(health.Watch.path));
  for (const { stream } of watches) stream.end(framesOf(''));
  expect(await watches[8].outcome).toMatchObject({ 'grpc-status': `${StatusCode.RESOURCE_EXHAUSTED}` });
});
