import { request as httpRequest } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { join } from 'node:path';
// The compiled server, since the browser's files are beside that one.
import { servePage } from '../../dist/cli/page/server';
import { GetStatusResponse } from '../../lib/messages';
import { AdminRpc } from '../../lib/rpc/services';
import { waitFor } from '../support/wait-for';

export const silentLog = { debug() {}, info() {}, warn() {}, error() {} };

/** The real page, with `getStatus` in place of a gateway. */
export function serveStatus(getStatus, options = {}, address = '127.0.0.1:0') {
  const routes = [{ method: AdminRpc.getStatus, kind: 'unary', handler: getStatus }];
  return servePage(address, { routes, log: silentLog, isLocalOnly: true, ...options });
}

/** `dataBuckets` in groups of four with parity 1, spread over `nodes`. */
export function madeUpStatus(dataBuckets, nodes = 10) {
  const buckets = [];
  const add = (bucket) =>
    buckets.push({ node: `node-${buckets.length % nodes}`, state: 'ready', bytes: 40 * 2 ** 20, ...bucket });
  const level = Math.floor(Math.log2(dataBuckets));
  const splitPointer = dataBuckets - 2 ** level;
  for (let index = 0; index < dataBuckets; index++) {
    const group = Math.floor(index / 4);
    const hasSplit = index < splitPointer || index >= 2 ** level;
    add({ kind: 'data', index, group, records: (hasSplit ? 450 : 900) + ((index * 37) % 130) });
    if (index % 4 === 3 || index === dataBuckets - 1) add({ kind: 'parity', index: 0, group });
  }
  const options = { scheme: 'rs', groupSize: 4, parity: 1, bucketRecords: 1000 };
  const records = buckets.reduce((sum, bucket) => sum + (bucket.records ?? 0), 0);
  return GetStatusResponse.create({
    healthy: true,
    clusterId: 'made-up',
    version: 7,
    voting: { mode: 'jct' },
    tables: [{ name: 'orders', options, records, level, splitPointer, buckets }],
    nodes: [
      ...[0, 1, 2].map((number) => ({ id: `coordinator-${number}`, role: 'coordinator', state: 'up' })),
      { id: 'gateway-0', role: 'gateway', state: 'up' },
      ...Array.from({ length: nodes + 1 }, (_, number) => ({
        id: `node-${number}`,
        role: number < nodes ? 'bucket' : 'spare',
        state: 'up',
        machine: `m${number % 6}`,
        zone: `z${number % 3}`,
      })),
    ],
  });
}

/** One request on a connection of its own. */
export function ask(url, options = {}): Promise<{ code; headers; body; certificate }> {
  return new Promise((resolve, reject) => {
    const request = `${url}`.startsWith('https') ? httpsRequest : httpRequest;
    request(url, { agent: false, ...options }, async (response) => {
      const certificate = response.socket.getPeerX509Certificate?.().toString();
      const body = Buffer.concat(await response.toArray()).toString();
      resolve({ code: response.statusCode, headers: response.headers, body, certificate });
    })
      .on('error', reject)
      .end();
  });
}

/** `mishaps` gathers script errors, breaches of the content security policy and requests to anywhere else. */
export async function openPage(browser, url, options = {}) {
  const page = await browser.newPage({ viewport: { width: 1440, height: 900 }, ...options });
  const mishaps = [];
  page.on('pageerror', (error) => mishaps.push(error.message));
  page.on('console', (message) => message.text().startsWith('Failed to load resource') || mishaps.push(message.text()));
  page.on('request', (request) => request.url().startsWith(url) || mishaps.push(request.url()));
  await page.goto(url);
  return { page, mishaps };
}

export function waitForText(page, selector, pattern) {
  const text = () => page.locator(selector).innerText();
  return waitFor(`${pattern} in ${selector}`, async () => pattern.test(await text()), { explain: text });
}

/** What a screen reader is told of each bucket. */
export function bucketLabels(page, table) {
  const cells = page.getByRole('listbox', { name: `Buckets of table ${table}` }).locator('[role=option]');
  return cells.evaluateAll((all) => all.map((cell) => cell.getAttribute('aria-label')));
}

/** Only if SCREENSHOTS names a directory. */
export async function keepScreenshot(page, name) {
  const directory = process.env.SCREENSHOTS;
  if (directory)
    await page.screenshot({ path: join(directory, `${name}.png`), fullPage: true, animations: 'disabled' });
}

export function pageUrlOf(cluster) {
  return waitFor("the page's address", () => /live map is at (\S+)\n/.exec(cluster.stderr())?.[1]);
}
