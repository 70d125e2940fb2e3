// The page of a real cluster with TLS and tokens, in Chromium. The tests are one story, in order.
import { createHash, X509Certificate } from 'node:crypto';
import { join } from 'node:path';
import { connect } from '../../client';
import { StatusCode } from '../../lib/errors';
import { createAuthority, issue } from '../../lib/security/issuing';
import { codeOf, mountSecret, scratch, tlsFiles, tokenFile, tokenOf } from '../security/support';
import { startCluster } from '../support/cluster';
import { signal } from '../support/processes';
import { launchBrowser } from './browser';
import { ask, bucketLabels, keepScreenshot, openPage, pageUrlOf, waitForText } from './support';

const secret = join(scratch, 'secret');
const authority = createAuthority(1);
const ca = authority.certificate;
const pairs = [0, 1].map(() => issue(authority, ['lhstar.internal', '127.0.0.1'], 1));
const grants = { root: 'admin:*', watcher: 'admin:*', everywhere: 'read:*', shop: 'read:orders' };
const mount = (pair, tokens) => mountSecret(secret, { ...tlsFiles(pair, authority), tokens: tokenFile(tokens) });

let cluster;
let browser;
let url;
let page;
let mishaps;

function keyDigest({ certificate }) {
  const key = new X509Certificate(certificate).publicKey.export({ type: 'spki', format: 'der' });
  return createHash('sha256').update(key).digest('base64');
}

beforeAll(async () => {
  // The browser takes these two certificates and no other.
  browser = await launchBrowser([`--ignore-certificate-errors-spki-list=${pairs.map(keyDigest)}`]);
  mount(pairs[0], grants);
  const flags = '--coordinators 1 --durability memory --group-size 2 --bucket-records 200 --buckets-per-node 16';
  cluster = await startCluster([...flags.split(' '), '--tls-dir', secret, '--tokens', join(secret, 'tokens')], {
    client: { tls: { ca }, token: tokenOf('root'), timeoutMs: 60_000 },
  });
  url = await pageUrlOf(cluster);
  ({ page, mishaps } = await openPage(browser, url));
});
afterEach(() => expect(mishaps).toEqual([]));
afterAll(async () => {
  await browser?.close();
  await cluster?.stop();
});

async function signIn(token) {
  await page.getByLabel('Token').fill(token);
  await page.keyboard.press('Enter');
}

/** Splits and rebuilds are brief, so the page notes every state that it shows. Returns a way to read the notes. */
async function noteStates() {
  const notes = await page.evaluateHandle(() => {
    const seen = new Set();
    const note = () => {
      for (const cell of document.querySelectorAll('#tables [role=option]')) seen.add(cell.ariaLabel);
    };
    new MutationObserver(note).observe(document.body, { subtree: true, childList: true, attributes: true });
    return seen;
  });
  return () => notes.evaluate((seen) => [...seen].join('\n'));
}

/** Waits until the cluster is at rest, and the page shows each bucket as gRPC has it. */
function waitForAgreement() {
  return cluster.waitFor('the page to agree with Admin.GetStatus', async () => {
    const status = await cluster.status();
    const [{ buckets, splitPointer }] = status.tables;
    const expected = buckets.map(({ kind, index, group, node, records }) => {
      const start = `bucket ${index} of group ${group}, ready, on ${node},`;
      if (kind === 'parity') return expect.stringMatching(`^Parity ${start}`);
      const end = index === splitPointer ? ', at the split pointer' : '';
      return expect.stringMatching(`^Data ${start} ${Math.floor(records / 2)}% full, ${records} records, [^,]*${end}$`);
    });
    expect(await bucketLabels(page, 'default')).toEqual(expected);
    expect(await page.title()).toBe('Healthy · lhstar');
    return status.healthy && status;
  });
}

test('the map takes a token, which stays out of the address and of storage', async () => {
  expect(url).toMatch(/^https:\/\/127\.0\.0\.1:\d+\/$/);
  await waitForText(page, '#refusal', /This cluster takes a token/);
  await keepScreenshot(page, 'sign-in');
  await signIn('not a tökén');
  await waitForText(page, '#refusal', /not a token/);
  await signIn(tokenOf('nobody'));
  await waitForText(page, '#refusal', /unknown or revoked/);
  const requested = [];
  page.on('request', (request) => requested.push(request.url()));
  await signIn(tokenOf('watcher'));
  await waitForAgreement();
  expect(new Set(requested)).toEqual(new Set([`${url}status.json`]));
  const traces = await page.evaluate(() => [
    location.href,
    localStorage.length,
    sessionStorage.length,
    document.cookie,
  ]);
  expect(traces).toEqual([url, 0, 0, '']);
});

test('it shows splits as they happen', async () => {
  const shown = await noteStates();
  const table = cluster.client.table('default');
  let written = 0;
  // The page may look between two splits, so the table grows until it has seen one.
  await cluster.waitFor('the page to show a split', async () => {
    if (/, splitting, /.test(await shown())) return true;
    if (!(await cluster.status()).healthy) return false;
    await Promise.all(Array.from({ length: 450 }, () => table.put(`key-${written++}`, 'value')));
    return false;
  });
  const { splits, tables } = await waitForAgreement();
  expect([splits, tables[0].records]).toEqual([
    tables[0].buckets.filter(({ kind }) => kind === 'data').length - 1,
    written,
  ]);
  await waitForText(page, '#overview', new RegExp(`Splits\\s+${splits}\\s`));
  await waitForText(page, '#events', /Split/);
  await keepScreenshot(page, 'after-splits');
});

test('it shows a recovery as it happens', async () => {
  const shown = await noteStates();
  let status = await cluster.status();
  let victim;
  // As above: a rebuild too may fall between two looks.
  await cluster.waitFor('the page to show a rebuild', async () => {
    const { recoveries, tables, nodes } = status;
    victim = nodes.find(({ id }) => id === tables[0].buckets[0].node);
    signal(victim.pid, 'SIGKILL');
    await cluster.waitFor('a recovery', async () => (await cluster.status()).recoveries > recoveries);
    status = await waitForAgreement();
    return /^Data bucket 0 of group 0, rebuilding \d+%, on node/m.test(await shown());
  });
  await waitForText(page, '#overview', new RegExp(`Recoveries\\s+${status.recoveries}\\s`));
  await waitForText(page, '#events', new RegExp(`Recovered.*RecoveryStarted.*${victim.id}`, 's'));
  await keepScreenshot(page, 'after-recovery');
});

test('the cluster refuses a hostile table name', async () => {
  const { admin } = cluster.client;
  expect(await codeOf(admin.createTable('<img src=x onerror=alert(1)>'))).toBe(StatusCode.INVALID_ARGUMENT);
  await admin.createTable('orders');
  await waitForText(page, '#tables', /orders/);
  expect(await page.locator('#tables h2').allTextContents()).toEqual(['default', 'orders']);
});

test.each(['root', 'everywhere', 'shop'])('the token of %s gets from the page what it gets from gRPC', async (name) => {
  const client = await connect(cluster.endpoint, { tls: { ca }, token: tokenOf(name) });
  const headers = { authorization: `Bearer ${tokenOf(name)}` };
  await cluster
    .waitFor('the two to agree', async () => {
      const { body } = await ask(`${url}status.json`, { ca, headers });
      expect(JSON.parse(body)).toEqual(JSON.parse(JSON.stringify(await client.admin.status())));
      return true;
    })
    .finally(() => client.close());
});

test('revoking the token empties an open page, and another token sees only its table', async () => {
  mount(pairs[1], { root: grants.root, shop: grants.shop });
  await waitForText(page, '#refusal', /unknown or revoked/);
  expect(await page.content()).not.toMatch(/orders|node-\d/);
  const isRenewed = async () => (await ask(url, { ca })).certificate === pairs[1].certificate;
  await cluster.waitFor('the new certificate', isRenewed);
  await page.reload();
  await signIn(tokenOf('shop'));
  await waitForText(page, '#events', /None that this token may see/);
  expect(await page.locator('#tables h2').allTextContents()).toEqual(['orders']);
  await keepScreenshot(page, 'one-table');
  await page.getByRole('button', { name: 'Forget the token' }).click();
  await waitForText(page, '#refusal', /takes a token/);
});

test('it shows both files of a table with the scheme "group"', async () => {
  await cluster.client.admin.createTable('grouped', { scheme: 'group', groupSize: 3, bucketRecords: 100 });
  await Promise.all(Array.from({ length: 450 }, (_, at) => cluster.client.table('grouped').put(`key-${at}`, 'value')));
  await signIn(tokenOf('root'));
  const figures = page.getByRole('region', { name: 'Table grouped' }).locator('.figures');
  await cluster.waitFor('the page to agree with Admin.GetStatus', async () => {
    const { healthy, tables } = await cluster.status();
    const { buckets, splitPointer } = tables.find(({ name }) => name === 'grouped');
    const data = buckets.filter(({ kind }) => kind === 'data');
    const expected = buckets.map(({ kind, index, group, node }) =>
      kind === 'data'
        ? `Data bucket ${index} of group ${group}, ready, lane ${index % 3}, on ${node},`
        : `Parity bucket ${index} of the parity file, ready, on ${node},`,
    );
    expect(await bucketLabels(page, 'grouped')).toEqual(expected.map((it) => expect.stringContaining(it)));
    expect(await figures.innerText()).toMatch(new RegExp(`${splitPointer} → ${data.length}\\s.*any one lane`, 's'));
    return healthy && data.length >= 6 && buckets.length - data.length >= 2;
  });
  await keepScreenshot(page, 'record-groups');
});

test('it shows the leaves of an ordered table', async () => {
  await cluster.client.admin.createTable('sorted', { scheme: 'ordered', bucketRecords: 100 });
  const keyOf = (at) => Buffer.from(`\xff<b>${1000 + at}`, 'latin1');
  await Promise.all(Array.from({ length: 250 }, (_, at) => cluster.client.table('sorted').put(keyOf(at), 'value')));
  const card = page.getByRole('region', { name: 'Table sorted' });
  await cluster.waitFor('the page to agree with Admin.GetStatus', async () => {
    const { healthy, tables } = await cluster.status();
    const { buckets } = tables.find(({ name }) => name === 'sorted');
    const copies = buckets.map(
      ({ index, group, node, records }) => `Bucket ${index} of leaf ${group}, ready, on ${node}, ${records}% full,`,
    );
    const leaves = buckets
      .filter((_, at) => at % 2 === 0)
      .map(({ group, fromKey }) => {
        const from = group === 0 ? 'the start' : `"\\xff${fromKey.subarray(1)}"`;
        return `Leaf ${group}, from ${from}, can lose 1`;
      });
    expect(await bucketLabels(page, 'sorted')).toEqual(copies.map((it) => expect.stringContaining(it)));
    expect(await card.locator('.group').evaluateAll((all) => all.map((it) => it.ariaLabel))).toEqual(leaves);
    const figures = new RegExp(`Records\\s+250\\s.*fill\\s+${Math.floor(250 / leaves.length)}%`, 's');
    expect(await card.locator('.figures').innerText()).toMatch(figures);
    return healthy && leaves.length >= 3;
  });
  await keepScreenshot(page, 'ordered');
});
