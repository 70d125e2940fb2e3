import { Client, credentials } from '@grpc/grpc-js';
import { LhstarError, StatusCode } from '../../../lib/errors';
import { MAX_UNSENT_BYTES } from '../../../lib/transport/send-queue';
import { waitFor } from '../../support/wait-for';
import { createNetwork, Echo, recorder, serveEcho } from './fixture';

const numbers = Array.from({ length: 500 }, (_, index) => `${index}`);

/** Opens a stream, and gives the sender and the recorder at each end. */
async function openPair() {
  const far = { ...recorder(), sender: undefined };
  const server = await serveEcho({ stream: (sender) => Object.assign(far, { sender }) });
  const heard = recorder();
  const near = { ...heard, sender: createNetwork().open(server.address, Echo.stream, heard) };
  await waitFor('the stream to open', () => far.sender);
  return { near, far, server };
}

test('messages keep their order, and what they held when they were sent', async () => {
  const { address } = await serveEcho();
  const heard = recorder();
  const sender = createNetwork().open(address, Echo.stream, heard);
  const scratch = Buffer.alloc(3);
  for (const number of numbers) sender.send(scratch.subarray(0, scratch.write(number)));
  await waitFor('every echo', () => heard.messages.length === numbers.length);
  expect(heard.messages.map(String)).toEqual(numbers);
});

test.each([
  ['near', 'far', undefined, StatusCode.UNAVAILABLE],
  ['far', 'near', undefined, StatusCode.UNAVAILABLE],
  ['far', 'near', new LhstarError(StatusCode.ABORTED, 'sealed'), StatusCode.ABORTED],
])('closing the %s end tells only the %s end (%s)', async (closer, other, error, code) => {
  const pair = await openPair();
  pair[closer].sender.close(error);
  pair[closer].sender.send('ignored');
  pair[other].sender.send('too late');
  await waitFor('the end', () => pair[other].ends.length > 0);
  expect(pair[other]).toMatchObject({ ends: [{ code }], messages: [] });
  expect(pair[closer]).toMatchObject({ ends: [], messages: [] });
});

test('a server that stops ends both sides once', async () => {
  const { near, far, server } = await openPair();
  await server.close();
  await waitFor('both ends', () => near.ends.length > 0 && far.ends.length > 0);
  expect([...near.ends, ...far.ends].map(({ code }) => code)).toEqual([StatusCode.UNAVAILABLE, StatusCode.UNAVAILABLE]);
});

test.each([
  [new LhstarError(StatusCode.FAILED_PRECONDITION, 'stale'), StatusCode.FAILED_PRECONDITION, 0],
  [new RangeError('bug'), StatusCode.INTERNAL, 1],
])('a receiver that throws %s ends the stream on both sides', async (error, code, logLines) => {
  const { near, far, server } = await openPair();
  far.message = () => {
    throw error;
  };
  near.sender.send('a');
  await waitFor('the end', () => near.ends.length > 0);
  expect([near.ends, far.ends]).toMatchObject([[{ code }], [{ code }]]);
  expect(server.logged).toHaveLength(logLines);
});

test.each(['near', 'far'])('the %s end gives up on a peer that is too far behind', async (side) => {
  const pair = await openPair();
  const block = Buffer.alloc(8 * 1024 * 1024);
  for (let sent = 0; sent <= MAX_UNSENT_BYTES; sent += block.length) pair[side].sender.send(block);
  expect(pair[side].ends).toEqual([]);
  await waitFor('both ends', () => pair.near.ends.length > 0 && pair.far.ends.length > 0);
  expect(pair[side].ends).toMatchObject([{ code: StatusCode.UNAVAILABLE }]);
});

test('a stock client that half-closes still gets every answer, and OK', async () => {
  const far = { ...recorder(), sender: undefined };
  const { address } = await serveEcho({ stream: (sender) => Object.assign(far, { sender }) });
  const client = new Client(address, credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  const call = client.makeBidiStreamRequest(Echo.stream.path, (text: string) => Buffer.from(text), String);
  await new Promise((resolve) => call.end('last', resolve));
  await waitFor('the request', () => far.messages.length > 0);
  for (const number of numbers) far.sender.send(number);
  far.sender.close();
  expect(await call.toArray()).toEqual(numbers);
  client.close();
});
