// The page's server, without a browser.
import { once } from 'node:events';
import { connect } from 'node:net';
import { join } from 'node:path';
import { pageTlsOf } from '../../dist/cli/page/certificates';
import { shareAnswers } from '../../dist/cli/page/sharing';
import { loadSecurity } from '../../dist/lib/runtime/system/security';
import { createAuthority, issue } from '../../lib/security/issuing';
import { mountSecret, scratch, tlsFiles, tokenFile, tokenOf } from '../security/support';
import { waitFor } from '../support/wait-for';
import { ask, madeUpStatus, serveStatus, silentLog } from './support';

const status = { ...madeUpStatus(2), problems: ['a problem'] };
let server;

afterEach(async () => {
  jest.useRealTimers();
  await server?.close();
});

async function openSocket() {
  const socket = connect(Number(new URL(server.url).port), '127.0.0.1').on('error', () => {});
  await once(socket, 'connect');
  return socket.resume();
}

const closing = (socket) => new Promise((resolve) => socket.once('close', resolve));

test('serves its own files and the status, and nothing else', async () => {
  server = await serveStatus(() => status);
  const { code, headers } = await ask(server.url);
  expect([code, headers['content-type']]).toEqual([200, 'text/html; charset=utf-8']);
  expect(headers['content-security-policy']).toMatch(/^default-src 'none'; script-src 'self';.*frame-ancestors 'none'/);
  expect(Object.keys(headers).filter((name) => name.startsWith('access-control'))).toEqual([]);
  expect(JSON.parse((await ask(`${server.url}status.json`)).body)).toEqual(JSON.parse(JSON.stringify(status)));
  expect(await ask(server.url, { method: 'HEAD' })).toMatchObject({ code: 200, body: '' });
  for (const path of ['/../server.js', '/%2e%2e/server.js', '//', '/constructor', '/%']) {
    expect([path, (await ask(server.url, { path })).code]).toEqual([path, 404]);
  }
  for (const method of ['POST', 'PUT', 'DELETE', 'OPTIONS']) {
    expect((await ask(`${server.url}status.json`, { method })).code).toBe(405);
  }
});

test('without tokens on loopback, it answers to no name that DNS could point at it', async () => {
  server = await serveStatus(() => status);
  const codeFor = async (host) => (await ask(`${server.url}status.json`, { headers: { host } })).code;
  for (const host of ['localhost:9999', 'LOCALHOST', '127.0.0.1:7780', '[::1]:7780']) {
    expect([host, await codeFor(host)]).toEqual([host, 200]);
  }
  for (const host of [
    'other.example',
    'localhost.other.example',
    '127.0.0.1.other.example',
    'localhost:1@other.example',
  ]) {
    expect([host, await codeFor(host)]).toEqual([host, 421]);
  }
});

test('a bug in the status is logged, and not shown', async () => {
  const error = jest.fn();
  server = await serveStatus(() => Promise.reject(new Error('secret')), { log: { ...silentLog, error } });
  const { code, body } = await ask(`${server.url}status.json`);
  expect([code, body.includes('secret'), error.mock.calls.length]).toEqual([500, false, 1]);
});

test('an answer is shared while it is fetched and for a time after, and so is a failure', async () => {
  jest.useFakeTimers();
  const fetch = jest.fn().mockRejectedValueOnce(new Error('first')).mockResolvedValue('second');
  const shared = shareAnswers(fetch, 500);
  await expect(shared()).rejects.toThrow('first');
  jest.advanceTimersByTime(499);
  await expect(shared()).rejects.toThrow('first');
  jest.advanceTimersByTime(1);
  expect([await Promise.all([shared(), shared()]), fetch.mock.calls.length]).toEqual([['second', 'second'], 2]);
});

test('a hundred viewers cost the cluster at most two statuses a second', async () => {
  const getStatus = jest.fn(() => status);
  server = await serveStatus(getStatus);
  const startedMs = performance.now();
  const answers = await Promise.all(Array.from({ length: 100 }, () => ask(`${server.url}status.json`)));
  expect(answers.filter(({ code }) => code === 200)).toHaveLength(100);
  expect(getStatus.mock.calls.length).toBeLessThanOrEqual(1 + (performance.now() - startedMs) / 500);
});

test('past 256 connections the quietest is closed, so a viewer still gets in', async () => {
  const onRefusal = jest.fn();
  server = await serveStatus(() => status, { onRefusal });
  const sockets = [];
  for (let count = 0; count < 256; count++) sockets.push(await openSocket());
  sockets[0].write('HEAD / HTTP/1.1\r\nhost: localhost\r\n\r\n');
  await once(sockets[0], 'data');
  expect((await ask(server.url)).code).toBe(200);
  await waitFor('a connection to be closed', () => sockets.some(({ closed }) => closed));
  expect(sockets.flatMap(({ closed }, place) => (closed ? [place] : []))).toEqual([1]);
  expect(onRefusal.mock.calls).toEqual([['connections']]);
});

test('a connection that never ends its request is closed, and so is one that sends requests ahead', async () => {
  server = await serveStatus(() => new Promise(() => {}));
  jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate', 'queueMicrotask'] });
  const [slow, eager] = [await openSocket(), await openSocket()];
  slow.write('GET / HTTP/1.1\r\n');
  eager.write('GET /status.json HTTP/1.1\r\nhost: localhost\r\n\r\n'.repeat(2));
  await closing(eager);
  expect(slow.closed).toBe(false);
  jest.advanceTimersByTime(15_000);
  await closing(slow);
});

describe('with TLS and tokens', () => {
  const [secret, publicSecret] = ['secret', 'public'].map((name) => join(scratch, name));
  const authority = createAuthority(1);
  const ca = authority.certificate;
  const [own, nextOwn] = [0, 1].map(() => issue(authority, ['lhstar.internal', '127.0.0.1'], 1));
  const [open, nextOpen] = [0, 1].map(() => issue(authority, ['map.example', '127.0.0.1'], 1));
  const grants = { root: 'admin:*', all: 'read:*', shop: 'read:orders', stranger: 'admin:other' };
  const mount = (pair, publicPair, tokens) => {
    mountSecret(secret, { ...tlsFiles(pair, authority), tokens: tokenFile(tokens) });
    mountSecret(publicSecret, tlsFiles(publicPair));
  };
  const statusFor = (name) =>
    ask(`${server.url}status.json`, { ca, headers: { authorization: `Bearer ${tokenOf(name)}` } });
  let security;
  let getStatus;

  beforeEach(async () => {
    mount(own, open, grants);
    security = loadSecurity({ tlsDir: secret, tokens: join(secret, 'tokens') }, silentLog, { pollMs: 10 });
    const tls = pageTlsOf(security.identity, publicSecret, silentLog);
    getStatus = jest.fn(() => status);
    server = await serveStatus(getStatus, { security: { tls, access: security.access }, isLocalOnly: false });
  });
  afterEach(() => security.close());

  test('only a known token in the header gets a status, and never over plain HTTP', async () => {
    const refusals = [
      await ask(`${server.url}status.json`, { ca }),
      await ask(`${server.url}status.json?token=${tokenOf('root')}`, { ca }),
      await ask(`${server.url}status.json`, { ca, cert: own.certificate, key: own.key }),
      await statusFor('nobody'),
    ];
    expect(refusals.map(({ code }) => code)).toEqual([401, 401, 401, 401]);
    await expect(ask(server.url.replace('https', 'http'))).rejects.toThrow();
    expect(getStatus).not.toHaveBeenCalled();
    expect((await ask(server.url, { ca })).code).toBe(200);
  });

  test('viewers who share a status each see their own part of it', async () => {
    const seen = async (name) => {
      const { tables, problems, nodes } = JSON.parse((await statusFor(name)).body);
      return [tables.length, problems.length, nodes.length];
    };
    expect(await Promise.all(['stranger', 'root', 'shop', 'all'].map(seen))).toEqual([
      [0, 0, 0],
      [1, 1, status.nodes.length],
      [1, 0, 0],
      [1, 1, 0],
    ]);
  });

  test('new certificates and tokens are taken without a restart', async () => {
    const shown = (...names) =>
      Promise.all(names.map(async (servername) => (await ask(server.url, { ca, servername })).certificate));
    const certificates = (...pairs) => pairs.map(({ certificate }) => certificate);
    expect(await shown('lhstar.internal', 'map.example', '')).toEqual(certificates(own, open, open));
    mount(nextOwn, nextOpen, { newcomer: 'read:*' });
    const wanted = certificates(nextOwn, nextOpen, nextOpen).join();
    await waitFor(
      'the new certificates',
      async () => (await shown('lhstar.internal', 'map.example', '')).join() === wanted,
    );
    await waitFor('the new token', async () => (await statusFor('newcomer')).code === 200);
    expect((await statusFor('root')).code).toBe(401);
  });
});
