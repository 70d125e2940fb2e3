import { Wait } from 'testcontainers';
import { connect, UnauthenticatedError } from '../../client';
import { waitFor } from '../support/wait-for';
import { Sandbox, shell } from './sandbox';

const COORDINATORS = ['coordinator-0', 'coordinator-1', 'coordinator-2'];
// One group of two data buckets and a parity bucket, and a spare.
const NODES = ['node-0', 'node-1', 'node-2', 'node-3'];
const TABLE = ['--group-size=2', '--parity=1', '--bucket-records=200', '--buckets-per-node=1'];
const PORT = 7700;
const WRITERS = 8;

let sandbox;
let tools;
let servers;
let endpoint;
let ca;
let client;

function serve(role, id, flags, volume?) {
  const addresses = COORDINATORS.map((name) => `${name}:${PORT}`);
  const tokens = role === 'coordinator' ? [] : ['--tokens=/secrets/tokens'];
  return sandbox
    .container(id, { volume, secrets: 'secrets' })
    .withCommand([
      ...['serve', role, `--id=${id}`, `--listen=0.0.0.0:${PORT}`, `--advertise=${id}`, `--coordinators=${addresses}`],
      ...['--keys=/secrets/keys', '--tls-dir=/secrets/tls', ...tokens, ...flags],
    ])
    .withWaitStrategy(Wait.forLogMessage('"serving"'));
}

async function startServers() {
  const coordinatorFlags = ['--state-dir=/data', `--nodes=${NODES}`, ...TABLE];
  const containers = [
    ...COORDINATORS.map((id) => [id, serve('coordinator', id, coordinatorFlags, 'state')]),
    ...NODES.map((id) => [id, serve('bucket', id, ['--data-dir=/data'], id)]),
    ['gateway', serve('gateway', 'gateway', []).withExposedPorts(PORT)],
  ];
  return new Map(await Promise.all(containers.map(async ([id, container]) => [id, await container.start()])));
}

const until = (description, condition) => waitFor(description, condition, { explain: sandbox.logs });

const healthyBuckets = (description, condition) =>
  until(description, async () => {
    const { healthy, tables } = await client.admin.status();
    return healthy && condition(tables[0].buckets) && tables[0].buckets;
  });

/** Writes new keys until it is stopped. A write that fails may or may not have happened, and is not counted. */
function startWriting() {
  const acknowledged = new Map();
  let next = 0;
  let stopped = false;
  const writers = Array.from({ length: WRITERS }, async () => {
    while (!stopped) {
      const key = `key-${next++}`;
      const value = `${key};`.repeat(1 + (next % 20));
      await client
        .table('default')
        .put(key, value)
        .then(
          () => acknowledged.set(key, value),
          () => {},
        );
    }
  });
  return {
    acknowledged,
    async more(count) {
      const target = acknowledged.size + count;
      await until(`${count} more writes`, () => acknowledged.size >= target);
    },
    async stop() {
      stopped = true;
      await Promise.all(writers);
    },
  };
}

/** The command line, inside the network, goes straight to the nodes. */
async function lostKeys(acknowledged) {
  const lines = (await shell(tools, 'lhstar scan --json')).split('\n').map((line) => JSON.parse(line));
  const stored = new Map(lines.map(({ key, value }) => [key, value]));
  return [...acknowledged.keys()].filter((key) => stored.get(key) !== acknowledged.get(key));
}

beforeAll(async () => {
  sandbox = await Sandbox.open();
  tools = await sandbox
    .idle('tools', { volume: 'secrets' })
    .withEnvironment({ LHSTAR_ENDPOINT: `gateway:${PORT}`, LHSTAR_TLS_CA: 'tls/ca.crt', LHSTAR_TOKEN_FILE: 'token' })
    .start();
  await shell(
    tools,
    "lhstar keygen keys; lhstar certgen tls --ca-dir ca; lhstar token create tokens t 'admin:*' >token",
  );
  servers = await startServers();
  endpoint = `${servers.get('gateway').getHost()}:${servers.get('gateway').getMappedPort(PORT)}`;
  ca = await shell(tools, 'cat tls/ca.crt');
  client = await connect(endpoint, { tls: { ca }, token: await shell(tools, 'cat token'), direct: false });
  await healthyBuckets('the first buckets', (buckets) => buckets.length > 0);
}, 180_000);

afterAll(async () => {
  await client?.close();
  await sandbox?.close();
});

test('a client without the token is refused', async () => {
  const read = async (token) => {
    const stranger = await connect(endpoint, { tls: { ca }, token, direct: false });
    await stranger
      .table('default')
      .get('key')
      .finally(() => stranger.close());
  };
  await expect(read(undefined)).rejects.toThrow(UnauthenticatedError);
  await expect(read('not-the-token-but-long-enough')).rejects.toThrow(UnauthenticatedError);
});

test('a container killed under writes is rebuilt on the spare, with every acknowledged key', async () => {
  const writing = startWriting();
  try {
    await writing.more(500);
    const before = await healthyBuckets('a split', (buckets) => buckets.length === 3);
    const victim = before.find(({ kind }) => kind === 'data').node;
    const spare = NODES.find((id) => before.every(({ node }) => node !== id));

    expect(await sandbox.end(servers.get(victim), 'SIGKILL')).toBe(137);
    const after = await healthyBuckets('the rebuild', (buckets) => buckets.every(({ node }) => node !== victim));
    expect(after.find(({ kind }) => kind === 'data').node).toBe(spare);
    await writing.more(500);
  } finally {
    await writing.stop();
  }
  expect(await lostKeys(writing.acknowledged)).toEqual([]);
  await shell(tools, 'lhstar verify');

  // The comparison does notice a loss.
  const [key] = writing.acknowledged.keys();
  await client.table('default').delete(key);
  expect(await lostKeys(writing.acknowledged)).toEqual([key]);
});

test.each(['gateway', 'coordinator-2'])('%s, as process 1, stops cleanly on SIGTERM', async (id) => {
  expect(await sandbox.end(servers.get(id), 'SIGTERM')).toBe(0);
});
