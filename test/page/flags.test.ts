// Where `up` and `serve gateway` put the page.
import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { generateKeys } from '../../cli/keys';
import { DEFAULT_PAGE_PORT } from '../../cli/up/flags';
import { reservePort } from '../../cli/up/ports';
import { createAuthority, issue } from '../../lib/security/issuing';
import { listen } from '../../lib/transport/listen';
import { expectError } from '../cli/expect-error';
import { mountSecret, scratch, tlsFiles } from '../security/support';
import { runCli, startCluster, waitFor } from '../support/cluster';
import { ask, pageUrlOf } from './support';

/** Not `reservePort`, which would keep it from `up`, and not an ephemeral one, which any connection might take. */
const freePort = () =>
  waitFor('a free port', async () => {
    const [server, port] = [createServer(), randomInt(30_000, 32_768)];
    await listen(server, `127.0.0.1:${port}`);
    await new Promise((resolve) => server.close(resolve));
    return `${port}`;
  });

test('up takes a free port when the default is taken, and answers only to loopback names', async () => {
  // If this fails, something else has the port, which does as well.
  await reservePort(DEFAULT_PAGE_PORT).catch(() => {});
  const small = '--coordinators 1 --durability memory --parity 0 --spares 0'.split(' ');
  const cluster = await startCluster([...small, '--port', await freePort()]);
  try {
    const url = await pageUrlOf(cluster);
    expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d{5}\/$/);
    expect(JSON.parse((await ask(`${url}status.json`)).body).tables[0].name).toBe('default');
    expect((await ask(`${url}status.json`, { headers: { host: 'other.example' } })).code).toBe(421);
    const second = ['up', '--dir', join(scratch, 'second'), '--port', '0', '--page-port', new URL(url).port];
    expectError(await runCli(second), 2, /the port is in use; choose another with --page-port/);
  } finally {
    await cluster.stop();
  }
});

test('a gateway does not open its page to other machines without TLS and tokens', async () => {
  const [keys, tls] = [join(scratch, 'keys'), join(scratch, 'tls')];
  await generateKeys(keys, 1);
  const authority = createAuthority(1);
  mountSecret(tls, tlsFiles(issue(authority, ['lhstar.internal'], 1), authority));
  const gateway = [
    'serve',
    'gateway',
    '--keys',
    keys,
    '--coordinators',
    await reservePort(0),
    '--listen',
    '127.0.0.1:0',
  ];
  const open = [...gateway, '--page-listen', '0.0.0.0:0'];
  expectError(await runCli(open), 2, /0\.0\.0\.0:0 is open to other machines; give --tls-dir and --tokens/);
  expectError(await runCli([...open, '--tls-dir', tls]), 2, /give --tokens, or else --insecure/);
  expectError(await runCli([...gateway, '--page-listen', '7780']), 2, /HOST:PORT/i);
});
