// Who gets in, and who makes way, when connections are scarce.
import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { connect } from 'node:net';
import { StatusCode } from '../../lib/errors';
import { KeyValueRpc } from '../../lib/rpc/services';
import { createRuntime, serveMetrics } from '../../lib/runtime/system';
import { Access } from '../../lib/security/access';
import { DEFAULT_PEER_NAME } from '../../lib/security/certificates';
import { createAuthority, issue } from '../../lib/security/issuing';
import { limitsFor } from '../../lib/transport/admission';
import { connectionLimitsFor, MOST_CONNECTIONS } from '../../lib/transport/connection-limits';
import { Identity } from '../../lib/transport/tls';
import { waitFor } from '../support/wait-for';
import { createNetwork, Echo, patient, serveRoutes } from '../unit/transport/fixture';
import { codeOf } from './support';

const method = { ...Echo.unary, path: KeyValueRpc.get.path };
const headers = { ':method': 'POST', ':path': method.path, 'content-type': 'application/grpc' };

const cleanups = [];
afterEach(async () => {
  for (const cleanup of cleanups.splice(0)) await cleanup();
});

async function serveNoClients(strangers, security?) {
  const limits = { ...limitsFor(), connections: 0, strangers };
  return (await serveRoutes([{ kind: 'unary', method, handler: () => '' }], undefined, { limits, security })).address;
}

function runtime() {
  const made = createRuntime({ name: 'test', logLevel: 'silent' });
  cleanups.push(() => made.close());
  return made;
}

async function silentConnection(address) {
  const socket = connect(Number(address.split(':')[1]), '127.0.0.1').on('error', () => {});
  cleanups.push(() => socket.destroy());
  await once(socket.resume(), 'connect');
  return socket;
}

async function session(url, options = {}) {
  const made = connectHttp2(url, options).on('error', () => {});
  cleanups.push(() => made.destroy());
  await once(made, 'localSettings');
  return made;
}

test.each([256, 512, 1024, 2048, 4096, 1_048_576])('under a limit of %d open files, there is a reserve', (limit) => {
  const counts = Object.values(connectionLimitsFor(limit));
  expect(limit - counts.reduce((sum, count) => sum + count)).toBeGreaterThanOrEqual(Math.max(128, limit / 4));
});

test('every listener takes a connection under a tiny limit, and a high limit costs none', () => {
  expect(Math.min(...Object.values(connectionLimitsFor(64)))).toBeGreaterThan(0);
  expect([4096, Infinity].map((limit) => connectionLimitsFor(limit))).toEqual([MOST_CONNECTIONS, MOST_CONNECTIONS]);
});

test("in plaintext, a gateway's public call gets in where a client's does not", async () => {
  const address = await serveNoClients(4);
  const call = (network) => codeOf(network.call(address, method, '', patient));
  expect([await call(createNetwork()), await call(runtime().network)]).toEqual([StatusCode.RESOURCE_EXHAUSTED, 0]);
});

test('with TLS, saying so does not make a peer', async () => {
  const authority = createAuthority(1);
  const { certificate, key } = issue(authority, [DEFAULT_PEER_NAME], 1);
  const identity = new Identity(DEFAULT_PEER_NAME, { cert: certificate, key, ca: [authority.certificate] });
  const address = await serveNoClients(4, { identity, access: new Access(undefined) });
  const client = await session(`https://${address}`, { ca: authority.certificate, servername: DEFAULT_PEER_NAME });
  const [answer] = await once(client.request({ ...headers, 'lhstar-peer': '1' }).end(), 'response');
  expect(answer['grpc-status']).toBe(`${StatusCode.RESOURCE_EXHAUSTED}`);
});

test('refused and silent connections make way before an older one that may be a peer', async () => {
  const address = await serveNoClients(4);
  const undecided = await session(`http://${address}`);
  const silent = await silentConnection(address);
  await session(`http://${address}`);
  const refused = await session(`http://${address}`);
  await once(refused.request(headers).end().resume(), 'close');
  await session(`http://${address}`);
  await waitFor('the refused one to be closed', () => refused.destroyed);
  expect(silent.destroyed).toBe(false);
  await session(`http://${address}`);
  await waitFor('the silent one to be closed', () => silent.destroyed);
  expect(undecided.destroyed).toBe(false);
});

test('silent connections do not keep a probe from the metrics port', async () => {
  const server = await serveMetrics('127.0.0.1:0', runtime().metrics);
  cleanups.push(() => server.close());
  for (let count = 0; count < MOST_CONNECTIONS.metrics; count++) await silentConnection(server.address);
  expect((await fetch(`http://${server.address}/livez`)).status).toBe(200);
});
