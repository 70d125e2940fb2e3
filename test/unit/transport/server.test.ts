import { connect } from 'node:http2';
import { Channel, credentials } from '@grpc/grpc-js';
import { StatusCode } from '../../../lib/errors';
import { GetResponse, InspectResponse } from '../../../lib/messages';
import { KeyValueRpc, NodeRpc } from '../../../lib/rpc/services';
import { CLIENT_WINDOW_BYTES, WINDOW_BYTES } from '../../../lib/transport/protocol';
import { bufCurl, checkHealth } from '../../support/stock-grpc';
import { waitFor } from '../../support/wait-for';
import { serveRoutes } from './fixture';

const routes = [
  { kind: 'unary', method: KeyValueRpc.get, handler: ({ key }) => GetResponse.create({ value: key, expiresAtMs: 7 }) },
  { kind: 'unary', method: NodeRpc.inspect, handler: () => InspectResponse.create({ report: { clusterId: 'c' } }) },
];

test('health follows the switch, for the services that are served', async () => {
  const server = await serveRoutes(routes);
  expect(await checkHealth(server.address)).toBe('NOT_SERVING');
  server.setServing(true);
  expect(await checkHealth(server.address)).toBe('SERVING');
  expect(await checkHealth(server.address, 'lhstar.v1.KeyValue')).toBe('SERVING');
  await expect(checkHealth(server.address, 'lhstar.v1.Admin')).rejects.toMatchObject({ code: StatusCode.NOT_FOUND });
});

test.each(['grpc-v1', 'grpc-v1alpha'])('%s reflection is enough for a client with no schema', async (protocol) => {
  const { address } = await serveRoutes(routes);
  const curl = (path, ...flags) => bufCurl(address + path, '--reflect-protocol', protocol, ...flags);
  const services = (await curl('', '--list-services')).trim().split('\n');
  expect(services).toEqual(['grpc.health.v1.Health', 'lhstar.internal.v1.Node', 'lhstar.v1.KeyValue']);
  const record = JSON.parse(await curl(KeyValueRpc.get.path, '-d', '{"key": "YQ=="}'));
  expect(record).toEqual({ value: 'YQ==', expiresAtMs: '7' });
  expect(JSON.parse(await curl(NodeRpc.inspect.path, '-d', '{}'))).toEqual({ report: { clusterId: 'c' } });
});

test('a stock client in the same process takes lhstar:7700 for a host and a port', () => {
  // It is idle, so nothing is looked up or dialled.
  const channel = new Channel('lhstar:7700', credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  expect(channel.getTarget()).toBe('dns:lhstar:7700');
  channel.close();
});

test('the server offers a wide flow-control window, and a wider one to a peer', async () => {
  const session = connect(`http://${(await serveRoutes(routes)).address}`);
  await waitFor('the window', () => session.state.remoteWindowSize === WINDOW_BYTES, { timeoutMs: 5000 });
  expect(session.remoteSettings.initialWindowSize).toBe(CLIENT_WINDOW_BYTES);
  session.request({ ':method': 'POST', ':path': NodeRpc.inspect.path }).on('error', () => {});
  await waitFor('the wider one', () => session.remoteSettings.initialWindowSize === WINDOW_BYTES);
  session.destroy();
});
