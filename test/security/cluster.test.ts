// One real cluster with TLS and tokens, which the tests share. The last of them replaces every credential.
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { loadSync } from '@grpc/proto-loader';
import { connect, PermissionDeniedError, UnauthenticatedError } from '../../client';
import { StatusCode } from '../../lib/errors';
import { ExecuteResponse, OperationKind, PutRequest, ResultCode } from '../../lib/messages';
import { DirectoryRpc, KeyValueRpc, NodeRpc } from '../../lib/rpc/services';
import { DEFAULT_PEER_NAME } from '../../lib/security/certificates';
import { createAuthority, issue } from '../../lib/security/issuing';
import { GrpcNetwork } from '../../lib/transport/network';
import { startCluster } from '../support/cluster';
import { bundleOf, codeOf, credentials, mountSecret, scratch, tlsFiles, tokenFile, tokenOf } from './support';

const { UNAUTHENTICATED, PERMISSION_DENIED, UNIMPLEMENTED, INVALID_ARGUMENT } = StatusCode;
const patient = { timeoutMs: 60_000 };
const secret = join(scratch, 'secret');
const [oldCa, newCa] = [createAuthority(1), createAuthority(1)];
const [oldPair, newPair] = [oldCa, newCa].map((ca) => issue(ca, [DEFAULT_PEER_NAME], 1));
const ca = bundleOf(oldCa, newCa);
const grants = {
  root: 'admin:*',
  owner: 'admin:default',
  writer: 'write:default',
  reader: 'read:default',
  stranger: 'admin:other',
  everywhere: 'write:*',
};
const mount = (pair, authorities, tokens) =>
  mountSecret(secret, { ...tlsFiles(pair, ...authorities), tokens: tokenFile(tokens) });

let cluster;
let processes;
let bucket;
const toClose = [];

function networkWith(given) {
  const network = new GrpcNetwork(undefined, credentials({ ca, ...given }));
  toClose.push(network);
  return network;
}

async function clientWith(token, direct) {
  const client = await connect(cluster.endpoint, { tls: { ca }, token, direct, ...patient });
  toClose.push(client);
  return client;
}

beforeAll(async () => {
  mount(oldPair, [oldCa], grants);
  const flags = ['--tls-dir', secret, '--tokens', join(secret, 'tokens'), '--spares', '0', '--coordinators', '1'];
  cluster = await startCluster(flags, { client: { tls: { ca }, token: tokenOf('root'), ...patient } });
  await cluster.client.admin.createTable('other');
  const { nodes, clusterId } = await cluster.waitForHealthy();
  const coordinator = nodes.find(({ role }) => role === 'coordinator');
  const supervisor = /--supervisor (\S+)/.exec(argumentsOf(coordinator.pid))[1];
  processes = [...nodes, { id: 'supervisor', address: supervisor, pid: cluster.pid }];
  const request = { table: 'default', knownVersion: 0, unreachableAddress: '', clusterId: '' };
  const { map } = await networkWith({ pair: oldPair }).call(cluster.endpoint, DirectoryRpc.locate, request, patient);
  bucket = { clusterId, tableId: map.tableId, ...map.buckets[0] };
}, 240_000);

afterAll(async () => {
  for (const each of toClose) await each.close();
  await cluster?.stop();
});

function argumentsOf(pid) {
  if (process.platform === 'linux') return readFileSync(`/proc/${pid}/cmdline`, 'utf8').replaceAll('\0', ' ');
  return execFileSync('ps', ['-ww', '-o', 'args=', '-p', `${pid}`], { encoding: 'utf8' });
}

describe('every RPC in the proto files', () => {
  const root = join(__dirname, '../../proto');
  const files = readdirSync(root, { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.proto'));
  const rpcs = Object.values(loadSync(files, { includeDirs: [root] }))
    .filter((definition) => !('format' in definition))
    .flatMap((service) => Object.values(service));
  const isPublic = ({ path }) => path.startsWith('/lhstar.v1.');
  const key = Buffer.from('walk');
  const operations = [{ kind: OperationKind.PUT, key }];

  /** For each public method: a request, the tokens that must be refused, and the least that must not. */
  const cases = () => ({
    Get: [{ key }, ['stranger'], 'reader'],
    Scan: [{}, ['stranger'], 'reader'],
    Floor: [{ key }, ['stranger'], 'reader'],
    Ceiling: [{ key }, ['stranger'], 'reader'],
    Put: [{ key }, ['stranger', 'reader'], 'writer'],
    Delete: [{ key }, ['stranger', 'reader'], 'writer'],
    Increment: [{ key }, ['stranger', 'reader'], 'writer'],
    Expire: [{ key }, ['stranger', 'reader'], 'writer'],
    Persist: [{ key }, ['stranger', 'reader'], 'writer'],
    GetAndRenew: [{ key }, ['stranger', 'reader'], 'writer'],
    Batch: [{ operations }, ['stranger', 'reader'], 'writer'],
    Locate: [{ table: 'default' }, ['stranger'], 'reader'],
    Execute: [{ batches: [{ bucket, operations }] }, ['stranger', 'reader'], 'writer'],
    ScanBucket: [{ bucket }, ['stranger'], 'reader'],
    CreateTable: [{ name: 'default' }, ['stranger', 'everywhere'], 'owner'],
    AlterTable: [{ name: 'default', parity: 1 }, ['stranger', 'everywhere'], 'owner'],
    ExpectSize: [{ name: 'default' }, ['stranger', 'everywhere'], 'owner'],
    DropTable: [{ name: 'absent' }, ['owner', 'everywhere'], 'root'],
    Verify: [{}, ['owner', 'everywhere'], 'root'],
    AcceptLoss: [{ table: 'default' }, ['stranger', 'everywhere'], 'owner'],
    Drain: [{ node: 'absent' }, ['owner', 'everywhere'], 'root'],
    InjectFault: [{ coordinator: 'absent' }, ['owner', 'everywhere'], 'root'],
    // Any token may ask, and the answer is filtered: see below.
    ListTables: [{}, [], 'stranger'],
    GetStatus: [{}, [], 'stranger'],
  });

  /** The status of one attempt. A refusal that comes as a result counts as that status. */
  async function attempt(network, address, rpc, bytes) {
    const raw = { encode: () => ({ finish: () => bytes }), decode: (answer) => answer };
    const method = { ...rpc, requestType: raw, responseType: raw };
    const verdict = ({ results }) => (results[0].code === ResultCode.DENIED ? PERMISSION_DENIED : 0);
    if (rpc.requestStream) {
      return new Promise((resolve) => {
        const message = (answer) => resolve(verdict(ExecuteResponse.decode(answer)));
        network.open(address, method, { message, end: ({ code }) => resolve(code) }).send({});
      });
    }
    try {
      for await (const answer of network.iterate(address, method, {}, patient)) {
        if (rpc.path === KeyValueRpc.batch.path) return verdict(KeyValueRpc.batch.responseType.decode(answer));
      }
      return 0;
    } catch (error) {
      return error.code;
    }
  }

  const everywhere = (network, rpc, bytes = Buffer.alloc(0)) =>
    Promise.all(processes.map(({ address }) => attempt(network, address, rpc, bytes)));

  test('refuses no credentials, a wrong token, and a certificate that is not a process of this cluster', async () => {
    expect(rpcs.length).toBeGreaterThan(35);
    const otherName = issue(oldCa, ['client.example'], 1);
    for (const given of [{}, { token: tokenOf('nobody') }, { pair: otherName }, { pair: newPair }]) {
      const network = networkWith(given);
      for (const rpc of rpcs) {
        const expected = given.token && !isPublic(rpc) ? PERMISSION_DENIED : UNAUTHENTICATED;
        expect([rpc.path, await everywhere(network, rpc)]).toEqual([rpc.path, processes.map(() => expected)]);
      }
    }
  });

  test("that is internal refuses the strongest token, and takes a process's certificate", async () => {
    const [administrator, peer] = [networkWith({ token: tokenOf('root') }), networkWith({ pair: oldPair })];
    for (const rpc of rpcs.filter((it) => !isPublic(it))) {
      expect([rpc.path, await everywhere(administrator, rpc)]).toEqual([
        rpc.path,
        processes.map(() => PERMISSION_DENIED),
      ]);
      // Bytes that do not decode get past the check, and no further.
      const codes = await everywhere(peer, rpc, Buffer.from([0x7a, 0x7f]));
      expect([rpc.path, new Set(codes)]).toEqual([rpc.path, new Set([INVALID_ARGUMENT, UNIMPLEMENTED])]);
    }
  });

  test('that is public refuses too few rights, and takes enough', async () => {
    const networks = Object.fromEntries(
      Object.keys(grants).map((name) => [name, networkWith({ token: tokenOf(name) })]),
    );
    const nameOf = ({ path }) => path.split('/')[2];
    expect(rpcs.filter(isPublic).map(nameOf).sort()).toEqual(Object.keys(cases()).sort());
    for (const rpc of rpcs.filter(isPublic)) {
      const [request, weak, enough] = cases()[nameOf(rpc)];
      const codesOf = async (name) =>
        (await everywhere(networks[name], rpc, rpc.requestSerialize(request))).filter((it) => it !== UNIMPLEMENTED);
      for (const name of weak) {
        expect([rpc.path, name, new Set(await codesOf(name))]).toEqual([rpc.path, name, new Set([PERMISSION_DENIED])]);
      }
      expect([rpc.path, await codesOf(enough)]).toEqual([rpc.path, expect.not.arrayContaining([PERMISSION_DENIED])]);
    }
  });
});

test('status and the list of tables show what the token may see', async () => {
  const { admin } = await clientWith(tokenOf('reader'), false);
  expect(await admin.listTables()).toMatchObject([{ name: 'default' }]);
  const status = await admin.status();
  expect(status).toMatchObject({ tables: [{ name: 'default' }], nodes: [] });
  expect(JSON.stringify(status)).not.toContain('other');
});

test.each([true, false])('a refused write fails alone, with its own type (direct: %s)', async (direct) => {
  await cluster.client.table().put('shared', 'kept');
  const client = await clientWith(tokenOf('reader'), direct);
  const calls = [client.table().put('shared', 'lost'), client.table().get('shared'), client.table('other').get('a')];
  const [put, get, foreign] = await Promise.all(calls.map((call) => call.catch((error) => error)));
  expect(put).toBeInstanceOf(PermissionDeniedError);
  expect(foreign).toBeInstanceOf(PermissionDeniedError);
  expect(String(get)).toBe('kept');
  await expect(client.table().get('shared', { renewTtlMs: 1 })).rejects.toThrow(PermissionDeniedError);
});

test("one principal's request id is not another's", async () => {
  const requestId = { clientId: 'same', sequence: 1, firstSentMs: Date.now() };
  const put = async (name) => {
    const request = PutRequest.create({ key: Buffer.from('owned'), value: Buffer.from(name), requestId });
    const network = networkWith({ token: tokenOf(name) });
    return (await network.call(cluster.endpoint, KeyValueRpc.put, request, patient)).version;
  };
  const [first, other, again] = [await put('writer'), await put('owner'), await put('writer')];
  expect([other > first, again]).toEqual([true, first]);
  expect(String(await cluster.client.table().get('owned'))).toBe('owner');
});

test('the command line takes its credentials from the environment', async () => {
  const get = (env) => cluster.cli(['put', 'cli', 'a'], { env });
  const LHSTAR_TLS_CA = join(secret, 'ca.crt');
  expect(await get({ LHSTAR_TLS_CA, LHSTAR_TOKEN: tokenOf('writer') })).toMatchObject({ code: 0 });
  expect(await get({ LHSTAR_TLS_CA })).toMatchObject({ code: 2, stderr: 'lhstar: this cluster takes a token\n' });
  expect((await get({})).stderr).toMatch(/does it need TLS/);
});

test('certificates, the CA and tokens rotate under load with no failed request', async () => {
  let token = tokenOf('writer');
  let running = true;
  const failures = [];
  const counts = [];
  const workers = [];
  for (const direct of [true, false]) {
    const table = (await clientWith(() => token, direct)).table();
    for (let worker = 0; worker < 4; worker++) {
      const index = counts.push(0) - 1;
      const work = async () => {
        while (running) expect(await table.increment(`count-${index}`)).toBe(++counts[index]);
      };
      workers.push(work().catch((error) => failures.push(error)));
    }
  }
  const stale = (await clientWith(tokenOf('writer'), true)).table();
  await stale.get('opens the stream');
  const oldPeer = networkWith({ pair: oldPair });
  const inspect = () => codeOf(oldPeer.call(bucket.address, NodeRpc.inspect, { knownVersion: 0 }, patient));
  expect(await inspect()).toBe(0);

  const logs = join(cluster.dir, 'logs');
  const logTexts = () => readdirSync(logs).map((name) => readFileSync(join(logs, name), 'utf8'));
  const step = async (number, pair, authorities, tokens) => {
    mount(pair, authorities, tokens);
    const hasReloaded = (text) => text.split('reloaded the certificates').length > number;
    await cluster.waitFor(`every process to take step ${number}`, () => logTexts().every(hasReloaded));
    const before = [...counts];
    await cluster.waitFor('more load', () => failures.length > 0 || counts.every((it, at) => it > before[at] + 10));
  };
  const { writer, ...others } = grants;
  const both = { ...grants, 'writer.next': writer };
  try {
    await step(1, oldPair, [oldCa, newCa], both);
    await step(2, newPair, [oldCa, newCa], both);
    token = tokenOf('writer.next');
    await step(3, newPair, [newCa], { ...others, 'writer.next': writer });
    await cluster.waitFor('the old certificate to be refused', async () => (await inspect()) === UNAUTHENTICATED);
    await cluster.waitFor(
      'the open stream to be refused',
      async () => (await codeOf(stale.get('a'))) === UNAUTHENTICATED,
    );
    await step(4, issue(newCa, [DEFAULT_PEER_NAME], 1), [newCa], { ...others, 'writer.next': writer });
  } finally {
    running = false;
    await Promise.all(workers);
  }
  expect(failures).toEqual([]);
  await expect(clientWith(tokenOf('writer'), false)).rejects.toBeInstanceOf(UnauthenticatedError);
  await expect(connect(cluster.endpoint, { tls: { ca: oldCa.certificate }, token })).rejects.toThrow(/trusted CA/);
  // A new node takes the supervisor, and peers that trust one another.
  await cluster.client.admin.createTable('later', { parity: 2 });
  expect(await cluster.waitForHealthy()).toMatchObject({ recoveries: 0 });
  const visible = [...logTexts(), cluster.stderr(), ...processes.map(({ pid }) => argumentsOf(pid))];
  expect(visible.join()).not.toMatch(/secret-of-|is down/);
}, 240_000);
