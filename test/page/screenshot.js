// Makes docs/images/live-map.png: grows a real cluster, kills a node, and catches the page in mid-rebuild.
// Run `make build` first.
const { spawn } = require('node:child_process');
const { randomBytes } = require('node:crypto');
const { once } = require('node:events');
const { mkdtempSync, rmSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { createInterface } = require('node:readline');
const { setTimeout: sleep } = require('node:timers/promises');
const { connect } = require('../../dist/client');
const { launchBrowser } = require('./browser');

const ROOT = join(__dirname, '..', '..');
const IMAGE = join(ROOT, 'docs', 'images', 'live-map.png');
const FLAGS = '--port 0 --durability memory --parity 2 --bucket-capacity 16MiB --buckets-per-node 3 --spares 2';
const MIN_DATA_BUCKETS = 10;
/** Few records to a bucket, so that the buckets differ in fill and the splits of a round do not all come at once. */
const VALUE_BYTES = 250_000;
const ATTEMPTS = 8;

async function firstMatch(output, pattern) {
  for await (const line of createInterface(output)) {
    const found = pattern.exec(line)?.[1];
    if (found === undefined) continue;
    setImmediate(() => output.resume());
    return found;
  }
  throw new Error('lhstar up ended before it was ready');
}

async function settledStatus({ admin }) {
  for (const deadlineMs = Date.now() + 120_000; Date.now() < deadlineMs; await sleep(250)) {
    const status = await admin.status();
    if (status.healthy && status.problems.length === 0) return status;
  }
  throw new Error('the cluster did not settle');
}

async function grow(client) {
  const table = client.table('default');
  for (let written = 0; ; ) {
    const [{ level, splitPointer }] = (await settledStatus(client)).tables;
    if (splitPointer > 0 && 2 ** level + splitPointer >= MIN_DATA_BUCKETS) return;
    await Promise.all(Array.from({ length: 6 }, () => table.put(`order:${written++}`, randomBytes(VALUE_BYTES))));
  }
}

/** Resolves once the page has had a status in mid-rebuild. It gets no later one, so the picture holds still. */
function holdAtRebuild(page) {
  const isMidway = ({ kind, state, progress }) =>
    kind === 'data' && state === 'rebuilding' && progress > 0.2 && progress < 0.9;
  let isHeld = false;
  return new Promise((resolve) =>
    page.route('**/status.json', async (route) => {
      if (isHeld) return resolve(true);
      const response = await route.fetch();
      isHeld = (await response.json()).tables[0].buckets.some(isMidway);
      return route.fulfill({ response });
    }),
  );
}

async function photograph(client, page) {
  const held = holdAtRebuild(page);
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    const { tables, nodes } = await settledStatus(client);
    const { node } = tables[0].buckets.find(({ kind, index }) => kind === 'data' && index === 6);
    process.kill(nodes.find(({ id }) => id === node).pid, 'SIGKILL');
    if (await Promise.race([held, sleep(10_000, false, { ref: false })])) {
      return page.screenshot({ path: IMAGE, animations: 'disabled' });
    }
  }
  throw new Error(`the page saw none of ${ATTEMPTS} rebuilds midway`);
}

async function main() {
  const browser = await launchBrowser(['--disable-lcd-text']);
  const directory = mkdtempSync(join(tmpdir(), 'lhstar-screenshot-'));
  const up = spawn(process.execPath, [join(ROOT, 'dist/cli/main.js'), 'up', '--dir', directory, ...FLAGS.split(' ')]);
  const exited = once(up, 'close');
  let client;
  try {
    const [endpoint, url] = await Promise.all([
      firstMatch(up.stdout, /^ready (\S+)/),
      firstMatch(up.stderr, /live map is at (\S+)/),
    ]);
    client = await connect(endpoint, { timeoutMs: 60_000 });
    await grow(client);
    const page = await browser.newPage({ viewport: { width: 1240, height: 740 } });
    await page.goto(url);
    await photograph(client, page);
    console.log(`wrote ${IMAGE}`);
  } finally {
    await browser.close();
    await client?.close();
    up.kill('SIGINT');
    await exited;
    rmSync(directory, { recursive: true, force: true });
  }
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
