// The life of one release, in order, with a client writing throughout.
import { exec } from 'node:child_process';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Fault } from '../../client';
import { NAME, Release, setting } from './release';
import { startWriter } from './writer-pod';

jest.setTimeout(20 * 60_000);

const MAX_PODS = 7;
/** A group of four with its parity, and a spare. */
const LOADED_PODS = 6;
const BULK_KEYS = Array.from({ length: 290 }, (_, index) => `bulk-${index}`);

let release;
let writer;
let isBroken = false;

beforeAll(() => {
  release = new Release();
});
afterAll(() => release?.remove());

/** Each builds on those before it, so after a failure the rest would only wait for their time-outs. */
function step(name, body) {
  test(name, async () => {
    if (isBroken) throw new Error('an earlier step has failed');
    isBroken = true;
    await body();
    isBroken = false;
  });
}

const uidsOf = (pods) => pods.map(({ metadata }) => metadata.uid);

async function fill(name, keys) {
  const table = (await release.client()).table(name);
  await Promise.all(keys.map((key) => table.put(key, key)));
}

async function expectNoClientError(during) {
  const routes = await writer.period();
  process.stderr.write(`${during}: ${JSON.stringify(routes)}\n`);
  const fine = { done: expect.any(Number), slowestMs: expect.any(Number), errors: [] };
  expect(routes).toEqual({ direct: fine, gateway: fine, stock: fine });
  return routes;
}

/** Every pod is replaced, while the StatefulSet keeps its size. */
async function expectRolled(what, roll) {
  const [before, secrets] = [await release.pods(), await release.secrets()];
  let isOver = false;
  const sizes = new Set();
  const watching = (async () => {
    for (; !isOver; await sleep(2000)) sizes.add(await release.replicas());
  })();
  const { recoveries, voting } = await release.settled();
  await roll().finally(() => (isOver = true));
  await watching;
  const status = await release.settled();
  await expectNoClientError(what);
  expect(uidsOf(await release.pods()).filter((uid) => uidsOf(before).includes(uid))).toEqual([]);
  expect([...sizes.add(await release.replicas())]).toEqual([LOADED_PODS]);
  expect(await release.secrets()).toEqual(secrets);
  expect([status.recoveries, status.voting.replacements]).toEqual([recoveries, voting.replacements]);
}

step('the chart installs at the restricted security level, and passes its own test', async () => {
  await release.install({
    'scaling.maxPods': MAX_PODS,
    'scaling.scaleDownDelay': '20s',
    'coordinators.extraArgs': ['--allow-faults'],
  });
  expect(await release.helm('test', NAME)).toMatch(/Phase:\s+Succeeded/);
  const { nodes } = await release.settled();
  expect(await release.replicas()).toBe(3);
  const [{ spec }] = await release.pods('bucket');
  const { labels } = (await release.get('node', spec.nodeName)).metadata;
  const place = { machine: spec.nodeName, zone: labels['topology.kubernetes.io/zone'] ?? '' };
  expect(nodes.find(({ id }) => id === 'node-0')).toMatchObject(place);
  writer = await startWriter(release);
});

step('a coordinator has its own key only, and its account reaches its own objects only', async () => {
  const files = await release.kubectl('exec', `${NAME}-coordinator-1`, '--', 'ls', '/etc/lhstar/keys');
  expect(files.match(/\S+\.key/g)).toEqual(['coordinator-1.key']);
  const account = `--as=system:serviceaccount:${release.namespace}:${NAME}-coordinator`;
  const may = (request) =>
    release.kubectl('auth', 'can-i', account, ...request.split(' ')).then(
      () => request,
      () => [],
    );
  const allowed = `update configmap/${NAME}-state`;
  const others = [
    'create configmaps',
    'get secrets',
    `delete pod/${NAME}-bucket-0`,
    `update statefulset/${NAME}-bucket`,
  ];
  expect((await Promise.all([allowed, ...others].map(may))).flat()).toEqual([allowed]);
});

step('data loaded from outside, through the gateway, makes the coordinators add pods', async () => {
  const client = await release.client();
  await client.admin.createTable('bulk', { bucketRecords: 100 });
  await fill('bulk', BULK_KEYS);
  expect(client.isDirect).toBe(false);
  await release.settled();
  expect(await release.replicas()).toBe(LOADED_PODS);
  expect((await release.eventReasons()).filter((reason) => reason === 'Split')).toHaveLength(3);
  await expectNoClientError('growth');
});

step(
  'a pod that is deleted by force, with its volume, is rebuilt on the spare, and there is a spare again',
  async () => {
    const before = await release.settled();
    const homeOf = ({ tables }) => tables[0].buckets.find(({ kind }) => kind === 'data').node;
    const pod = homeOf(before).replace('node', `${NAME}-bucket`);
    const { metadata } = await release.get('pvc', `data-${pod}`);
    await release.kubectl('delete', 'pvc', `data-${pod}`, '--wait=false');
    // A forced delete still sends SIGTERM, on which the pod would hand its buckets over. SIGINT gives it no such chance.
    await release.kubectl('exec', pod, '--', 'sh', '-c', 'rm -r /var/lib/lhstar/buckets; kill -INT 1').catch(() => {});
    await release.kubectl('delete', 'pod', pod, '--force', '--grace-period=0');
    await release.until('a recovery', async () => (await release.status()).recoveries > before.recoveries);
    const { events } = await release.status();
    const spare = before.nodes.find(({ role }) => role === 'spare').id;
    // The pod's bucket of `default` may go elsewhere, if the spare shares a machine with that table's parity.
    expect(events.map(({ message }) => message)).toContainEqual(
      expect.stringMatching(`table bulk is being rebuilt on ${spare}$`),
    );
    await release.settled();
    expect((await release.get('pvc', `data-${pod}`)).metadata.uid).not.toBe(metadata.uid);
    expect(await release.eventReasons()).toEqual(expect.arrayContaining(['RecoveryStarted', 'Recovered']));
    await expectNoClientError('a lost pod');
  },
);

step('an upgrade rolls every pod with no client error, and keeps the pod count and the secrets', () =>
  expectRolled('the upgrade', () => release.upgrade({ logLevel: 'debug' })),
);

step('so does a rollback', () => expectRolled('the rollback', () => release.helm('rollback', NAME, '1', '--wait')));

step('all pods, deleted at once, come back on new addresses with their data', async () => {
  const before = await release.pods();
  const { clusterId } = await release.status();
  await release.kubectl('delete', 'pods', ...before.map(({ metadata }) => metadata.name));
  expect((await release.settled()).clusterId).toBe(clusterId);
  const places = (pods) => pods.map(({ metadata, status }) => `${metadata.name} ${status.podIP}`);
  expect(places(await release.pods()).filter((place) => places(before).includes(place))).toEqual([]);
  const table = (await release.client()).table('bulk');
  expect((await Promise.all(BULK_KEYS.map((key) => table.get(key)))).map(String)).toEqual(BULK_KEYS);
  await release.until('the writer to get through again', async () => {
    const routes = Object.values(await writer.period());
    return routes.length === 3 && routes.every(({ done, errors }) => done > 0 && errors.length === 0);
  });
});

step('reads and writes go on while the API server is stopped for a minute', async () => {
  const [stop, start] = [setting('LHSTAR_STOP_APISERVER'), setting('LHSTAR_START_APISERVER')];
  const before = uidsOf(await release.pods());
  await release.disconnect();
  await promisify(exec)(stop);
  try {
    await expect(release.kubectl('get', 'pods', '--request-timeout=3s')).rejects.toThrow();
    // The length of the outage is what is being tested.
    await sleep(60_000);
  } finally {
    await promisify(exec)(start);
  }
  await release.settled();
  await expectNoClientError('the outage of the API server');
  expect(uidsOf(await release.pods())).toEqual(before);
});

step('a deleted state is rebuilt from the pods, and the pod of an outvoted coordinator is replaced', async () => {
  const { clusterId, voting } = await release.settled();
  await release.kubectl('delete', 'configmap', `${NAME}-state`);
  await release.until('the state', async () => (await release.get('configmap', `${NAME}-state`)).binaryData);
  expect((await release.settled()).clusterId).toBe(clusterId);

  const uid = async () => (await release.get('pod', `${NAME}-coordinator-1`)).metadata.uid;
  const before = await uid();
  const { admin } = await release.client();
  await admin.injectFault('coordinator-1', Fault.WRONG);
  for (let decision = 0; decision < 2; decision++) await admin.alterTable('bulk', { parity: 1 });
  await release.until('a new pod', async () => (await uid()) !== before);
  expect((await release.settled()).voting.replacements).toBe(voting.replacements + 1);
  await expectNoClientError('the faults of the coordinators');
});

step('status says why growth has stopped: pods that cannot be scheduled, and then the maximum', async () => {
  const says = (pattern) =>
    release.until(`status to say ${pattern}`, async () =>
      (await release.status()).problems.some((it) => pattern.test(it)),
    );
  const machines = (await release.get('nodes')).items
    .filter(({ spec }) => !spec.unschedulable)
    .map(({ metadata }) => metadata.name);
  await release.kubectl('cordon', ...machines);
  try {
    await (await release.client()).admin.createTable('wide', { groupSize: 16, bucketRecords: 20 });
    await fill('wide', BULK_KEYS);
    await says(new RegExp(`^pod ${NAME}-bucket-${LOADED_PODS} cannot be scheduled: .*unschedulable`));
  } finally {
    await release.kubectl('uncordon', ...machines);
  }
  await says(new RegExp(`table wide has stopped growing.* maximum of ${MAX_PODS} nodes`));
  expect(await release.replicas()).toBe(MAX_PODS);
});

step('dropping tables shrinks the StatefulSet', async () => {
  for (const table of ['wide', 'bulk']) await (await release.client()).admin.dropTable(table);
  await release.until('three pods', async () => (await release.pods('bucket')).length === 3);
  await release.settled();
  await expectNoClientError('scaling down');
});

step('every acknowledged key reads back, and a key that is taken away is missed', async () => {
  const { checked, wrong } = await writer.audit();
  process.stderr.write(`${checked} acknowledged keys\n`);
  expect([checked > 1000, wrong]).toEqual([true, []]);
  await (await release.client()).table().delete('direct-0');
  expect((await writer.audit()).wrong).toEqual(['direct-0']);
});
