// A real server in this process, with handlers that stand in for the services.
import { join } from 'node:path';
import { connect, OutcomeUnknownError, ResourceExhaustedError, UnauthenticatedError } from '../../client';
import { LhstarError, StatusCode } from '../../lib/errors';
import { LocateResponse, Result, ResultCode, ScanRequest, ScanResponse } from '../../lib/messages';
import { DirectoryRpc, DirectRpc, KeyValueRpc } from '../../lib/rpc/services';
import { loadSecurity } from '../../lib/runtime/system/security';
import { DEFAULT_PEER_NAME } from '../../lib/security/certificates';
import { createAuthority, issue } from '../../lib/security/issuing';
import { waitFor } from '../support/wait-for';
import { createNetwork, Echo, patient, serveRoutes } from '../unit/transport/fixture';
import { codeOf, credentials, mountSecret, scratch, tlsFiles, tokenFile, tokenOf } from './support';

const [authority, publicAuthority] = [createAuthority(1), createAuthority(1)];
const pair = issue(authority, [DEFAULT_PEER_NAME], 1);
const publicPair = issue(publicAuthority, ['localhost', DEFAULT_PEER_NAME], 1);
const ca = authority.certificate;
const good = { ...tlsFiles(pair, authority), tokens: tokenFile({ app: 'write:default' }) };
const raw = { encode: () => ({ finish: () => Buffer.alloc(0) }), decode: (bytes) => bytes };
const standard = (path) => ({ path, requestType: raw, responseType: raw });
const unary = (method, handler) => ({ kind: 'unary', method, handler });

let count = 0;
const toClose = [];
afterEach(() => Promise.all(toClose.splice(0).map((it) => it.close())));

async function serve(routes = [], files = {}) {
  const tlsDir = join(scratch, `${count++}`);
  mountSecret(tlsDir, good);
  const warnings = [];
  const log = { info() {}, warn: ({ reason }) => warnings.push(reason) };
  const options = { pollMs: 5, tableNameOf: () => 'default' };
  const security = loadSecurity({ tlsDir, tokens: join(tlsDir, 'tokens'), ...files }, log, options);
  toClose.push(security);
  const locate = () => LocateResponse.create({ map: { version: 1, tableId: 1, buckets: [{ address }] } });
  const all = [unary(Echo.unary, (it) => it), unary(DirectoryRpc.locate, locate), ...routes];
  const { address } = await serveRoutes(all, undefined, { security });
  const change = (changed) => mountSecret(tlsDir, { ...good, ...changed });
  const echo = (given) => codeOf(createNetwork(undefined, credentials(given)).call(address, Echo.unary, 'a', patient));
  const table = async (direct) => {
    toClose.push(await connect(address, { tls: { ca }, token: tokenOf('app'), direct, ...patient }));
    return toClose.at(-1).table();
  };
  return { address, warnings, change, echo, table };
}

test('a file that cannot be used is logged, and the old one stays', async () => {
  const { warnings, change, echo, table } = await serve();
  const changes = [
    [{ 'tls.crt': pair.certificate.slice(0, 500) }, 'tls.crt is cut short'],
    [{ 'tls.key': '' }, 'tls.key is cut short'],
    [{ 'tls.key': publicPair.key }, 'does not match'],
    [{ 'ca.crt': ca + ca.slice(0, 500) }, 'ca.crt is cut short'],
    [tlsFiles(publicPair, authority), 'not issued by a CA in the bundle'],
    [tlsFiles(issue(authority, ['*.internal'], 1), authority), 'does not have the DNS name'],
    [tlsFiles(issue(authority, [DEFAULT_PEER_NAME], -0.01), authority), 'expired'],
    [{ tokens: 'app' }, 'line 1'],
  ];
  for (const [files, cause] of changes) {
    change(files);
    await waitFor(`"${cause}"`, () => warnings.at(-1).includes(cause), { explain: () => warnings.join('\n') });
    expect(await echo({ ca, pair })).toBe(0);
  }
  await table(false);
});

test('a public certificate serves clients by name, and its CA makes nobody a peer', async () => {
  const publicTlsDir = join(scratch, 'public');
  mountSecret(publicTlsDir, tlsFiles(publicPair));
  const { address, echo } = await serve([], { publicTlsDir });
  const options = { tls: { ca: publicAuthority.certificate }, token: tokenOf('app'), ...patient };
  await (await connect(address.replace('127.0.0.1', 'localhost'), options)).close();
  expect(await echo({ ca, pair })).toBe(0);
  expect(await echo({ ca, pair: publicPair })).toBe(StatusCode.UNAUTHENTICATED);
  const byName = { ca: publicAuthority.certificate, name: 'localhost' };
  expect(await echo({ ...byName, pair: publicPair })).toBe(StatusCode.UNAUTHENTICATED);
});

test('a client checks the server, and sends no token in plaintext', async () => {
  const { address } = await serve();
  await expect(connect(address, { tls: { ca, serverName: 'other.example' } })).rejects.toThrow(/another name/);
  await expect(connect(address, { tls: true })).rejects.toThrow(/trusted CA/);
  await expect(connect(address, { token: tokenOf('app') })).rejects.toThrow(/only over TLS/);
  await expect(connect((await serveRoutes([])).address, { tls: { ca } })).rejects.toThrow(/does not speak TLS/);
});

test('health needs no token, reflection needs one, and a public method with no rule is closed', async () => {
  const forgotten = { ...Echo.unary, path: '/lhstar.v1.KeyValue/Forgotten' };
  const { address } = await serve([unary(forgotten, (it) => it)]);
  const call = (method, token?) =>
    codeOf(createNetwork(undefined, credentials({ ca, token })).call(address, method, '', patient));
  const reflection = standard('/grpc.reflection.v1.ServerReflection/ServerReflectionInfo');
  expect(await call(standard('/grpc.health.v1.Health/Check'))).toBe(0);
  expect([await call(reflection), await call(reflection, tokenOf('app'))]).toEqual([StatusCode.UNAUTHENTICATED, 0]);
  expect(await call(forgotten, tokenOf('app'))).toBe(StatusCode.PERMISSION_DENIED);
});

test.each([
  ['', StatusCode.UNAUTHENTICATED],
  [tokenFile({ app: 'write:other' }), StatusCode.PERMISSION_DENIED],
])('a running scan ends when the token file becomes %j', async (tokens, code) => {
  async function* handler() {
    for (;;) yield await new Promise((resolve) => setImmediate(resolve, ScanResponse.create()));
  }
  const { address, change } = await serve([{ kind: 'iterate', method: KeyValueRpc.scan, handler }]);
  const network = createNetwork(undefined, credentials({ ca, token: tokenOf('app') }));
  const pages = network.iterate(address, KeyValueRpc.scan, ScanRequest.create(), patient)[Symbol.asyncIterator]();
  await pages.next();
  change({ tokens });
  const readOn = async () => {
    while (!(await pages.next()).done);
  };
  expect(await codeOf(readOn())).toBe(code);
});

test.each([true, false])('a write that was under way at a revocation is in doubt (direct: %s)', async (direct) => {
  let seen = 0;
  const { change, table: open } = await serve([
    { kind: 'stream', method: DirectRpc.execute, handler: () => ({ message: () => seen++, end() {} }) },
    unary(KeyValueRpc.batch, () => {
      seen++;
      throw new LhstarError(StatusCode.UNAVAILABLE, 'no verdict');
    }),
  ]);
  const table = await open(direct);
  const doubtful = table.put('a', 'b').catch((error) => error);
  await waitFor('the write to arrive', () => seen > 0);
  change({ tokens: '' });
  expect(await doubtful).toBeInstanceOf(OutcomeUnknownError);
  await expect(table.put('a', 'c')).rejects.toBeInstanceOf(UnauthenticatedError);
});

test("an overloaded gateway is tried again, and a full bucket's answer is final", async () => {
  let attempts = 0;
  const { table } = await serve([
    unary(KeyValueRpc.batch, () => {
      if (++attempts < 3) throw new LhstarError(StatusCode.RESOURCE_EXHAUSTED, 'busy');
      return { results: [Result.create({ code: ResultCode.EXHAUSTED })], nowMs: 0 };
    }),
  ]);
  await expect((await table(false)).put('a', 'b')).rejects.toBeInstanceOf(ResourceExhaustedError);
  expect(attempts).toBe(3);
});
