import { StatusCode } from '../../../lib/errors';
import { waitFor } from '../../support/wait-for';
import { createNetwork, Echo, patient, recorder, relayTo, serveEcho } from './fixture';

const forever = { timeoutMs: Infinity };
const hasty = { silenceMs: 500, idleMs: 60_000 };

test('a dead port fails calls and streams, and the first call after a restart succeeds', async () => {
  let server = await serveEcho();
  const { address } = server;
  const network = createNetwork();
  const refused = { code: StatusCode.UNAVAILABLE, message: `cannot reach ${address}: connection refused` };
  for (let round = 0; round < 5; round++) {
    expect(String(await network.call(address, Echo.unary, 'up', forever))).toBe('up');
    await server.close();
    await expect(network.call(address, Echo.unary, '', forever)).rejects.toMatchObject({ code: refused.code });
    await expect(network.call(address, Echo.unary, '', forever)).rejects.toMatchObject(refused);
    const heard = recorder();
    network.open(address, Echo.stream, heard).send('lost');
    await waitFor('the stream to end', () => heard.ends.length > 0);
    expect(heard.ends).toMatchObject([refused]);
    server = await serveEcho({}, address);
  }
});

test('a peer that accepts and says nothing is given up, and its socket closed', async () => {
  const relay = await relayTo((await serveEcho()).address);
  relay.freeze();
  const call = createNetwork(hasty).call(relay.address, Echo.unary, '', forever);
  await expect(call).rejects.toMatchObject({
    code: StatusCode.UNAVAILABLE,
    message: expect.stringContaining('no connection after 500 ms'),
  });
  relay.discard();
  await waitFor('the socket to close', () => relay.accepted() === 1 && relay.open() === 0, { timeoutMs: 5000 });
});

test('a half-open connection ends its streams, and the next call makes a new one', async () => {
  const relay = await relayTo((await serveEcho()).address);
  const network = createNetwork(hasty);
  const heard = recorder();
  network.open(relay.address, Echo.stream, heard).send('a');
  await waitFor('the echo', () => heard.messages.length > 0);
  relay.freeze();
  await waitFor('the stream to end', () => heard.ends.length > 0);
  expect(heard.ends).toMatchObject([{ code: StatusCode.UNAVAILABLE }]);
  relay.thaw();
  expect(String(await network.call(relay.address, Echo.unary, 'b', patient))).toBe('b');
});

test('at the default timing, a peer that stalls for three seconds keeps its streams', async () => {
  const relay = await relayTo((await serveEcho()).address);
  const network = createNetwork();
  const heard = recorder();
  const sender = network.open(relay.address, Echo.stream, heard);
  await network.call(relay.address, Echo.unary, '', patient);
  relay.freeze();
  sender.send('a');
  const stalled = network.call(relay.address, Echo.unary, '', { timeoutMs: 3000 });
  await expect(stalled).rejects.toMatchObject({ code: StatusCode.DEADLINE_EXCEEDED });
  relay.thaw();
  await waitFor('the echo', () => heard.messages.length > 0);
  expect([heard.ends, relay.accepted()]).toEqual([[], 1]);
});

test('a connection is shared, kept while a stream is open, and closed once unused', async () => {
  const { address } = await serveEcho();
  const [busy, idle] = [await relayTo(address), await relayTo(address)];
  const network = createNetwork({ silenceMs: 5000, idleMs: 50 });
  const sender = network.open(busy.address, Echo.stream, recorder());
  await network.call(busy.address, Echo.unary, '', patient);
  await network.call(idle.address, Echo.unary, '', patient);
  await waitFor('the idle connection to close', () => idle.open() === 0);
  expect([busy.open(), busy.accepted()]).toEqual([1, 1]);
  sender.close();
  await waitFor('the other to close', () => busy.open() === 0);
});

test('a port in use is a one-line error', async () => {
  const { address } = await serveEcho();
  await expect(serveEcho({}, address)).rejects.toThrow(`cannot listen on ${address}: the port is in use`);
});
