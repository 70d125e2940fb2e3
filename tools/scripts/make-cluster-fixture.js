// Makes a stored cluster for test/cluster/stored-formats.test.ts: a whole `lhstar up` directory in OUTPUT, and
// what it holds in OUTPUT.json. A fixture is never made again; a new format gets a new one beside it.
//
//   make build && node tools/scripts/make-cluster-fixture.js test/fixtures/cluster-v1 [SCHEME]
//
// The signing keys in it are public, and good for nothing else.
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const { existsSync, readdirSync, rmSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { setTimeout: sleep } = require('node:timers/promises');
const { connect } = require('../../dist/client');

const MAIN = join(__dirname, '..', '..', 'dist', 'cli', 'main.js');
/** `buckets` is how many the table comes to have, with its parity or both copies of each leaf. */
const SHAPES = {
  rs: { flags: '--group-size 2 --parity 2 --bucket-records 30 --max-nodes 5', buckets: 4 },
  group: { flags: '--scheme group --group-size 2 --bucket-records 15 --buckets-per-node 8 --max-nodes 4', buckets: 6 },
  ordered: { flags: '--scheme ordered --bucket-records 15 --buckets-per-node 8 --max-nodes 4', buckets: 6 },
};
const CENTURY_MS = 100 * 365 * 24 * 3600 * 1000;
const PATIENCE_MS = 120_000;

async function waitForStatus({ admin }, condition) {
  for (const endMs = Date.now() + PATIENCE_MS; Date.now() < endMs; await sleep(100)) {
    const status = await admin.status();
    if (status.healthy && condition(status)) return status;
  }
  throw new Error(`the cluster never reached ${condition}`);
}

/** One record of every kind. Returns the keys that are gone again. */
async function writeRecords(table, name, hasCounters) {
  for (let number = 0; number < 16; number++) await table.put(`${name}-${number}`, `${number},`.repeat(number));
  await table.put(Buffer.concat([Buffer.of(0, 255, 254, 10), Buffer.from(name)]), Buffer.of(0, 128, 255, 0));
  await table.put(`${name}-expiring`, 'in a century', { ttlMs: CENTURY_MS });
  if (hasCounters) await table.increment(`${name}-counter`, -41);
  await table.put(`${name}-deleted`, 'gone');
  await table.delete(`${name}-deleted`);
  return [`${name}-deleted`];
}

/** A bucket that moves starts its new journal with a checkpoint of its records. */
async function moveBucket(client, kind) {
  const nodesOf = ({ tables }) => tables[0].buckets.map(({ node }) => node);
  const before = await waitForStatus(client, ({ nodes }) => nodes.some(({ role }) => role === 'spare'));
  const { node } = before.tables[0].buckets.find((bucket) => bucket.kind === kind);
  await client.admin.drain(node);
  const { nodes } = await waitForStatus(client, (status) => !nodesOf(status).includes(node));
  // A drained node takes buckets again once it has restarted.
  process.kill(nodes.find(({ id }) => id === node).pid, 'SIGINT');
  await waitForStatus(client, (status) => status.nodes.every(({ state, draining }) => state === 'up' && !draining));
}

async function fill(client, { flags, buckets }, isOrdered) {
  const table = client.table();
  const absent = [];
  for (const name of ['old', 'older']) absent.push(...(await writeRecords(table, name, !isOrdered)));
  await waitForStatus(client, ({ tables }) => tables[0].buckets.length >= buckets);
  for (const kind of isOrdered ? ['leaf'] : ['data', 'parity']) await moveBucket(client, kind);
  await table.put('old-3', 'overwritten by a value of another size class. '.repeat(8));
  await table.put(Buffer.of(255, 0, 1), Buffer.of(254, 0), { ttlMs: CENTURY_MS });
  if (!isOrdered) await table.increment('old-counter', 83);
  await table.delete('old-4');
  for (let number = 5; number < 16; number++) await table.put(`older-${number}`, 'overwritten');
  const { clusterId, tables } = await waitForStatus(client, () => true);
  const records = [];
  for await (const { key, value, ...stamp } of table.scan()) {
    records.push({ key: key.toString('base64'), value: value.toString('base64'), ...stamp });
  }
  // Alive in the journal, and expired by the time anyone opens it.
  await table.put('expired', 'gone', { ttlMs: 5000 });
  records.sort((left, right) => left.key.localeCompare(right.key));
  return { flags, clusterId, options: tables[0].options, records, absent: [...absent, 'old-4', 'expired'] };
}

async function main(output, scheme = 'rs') {
  const shape = SHAPES[scheme];
  if (!shape) throw new Error(`the scheme must be one of ${Object.keys(SHAPES).join(', ')}`);
  if (!output || existsSync(output)) throw new Error('give a directory that does not exist yet');
  const up = spawn(process.execPath, [MAIN, 'up', '--port', '0', '--dir', output, ...shape.flags.split(' ')], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const exited = once(up, 'close');
  try {
    const [line] = await Promise.race([once(up.stdout, 'data'), exited]);
    const client = await connect(`${line}`.trim().replace('ready ', ''), { timeoutMs: PATIENCE_MS });
    const contents = await fill(client, shape, scheme === 'ordered').finally(() => client.close());
    writeFileSync(`${output}.json`, `${JSON.stringify(contents, null, 1)}\n`);
  } finally {
    up.kill('SIGINT');
    await exited;
  }
  rmSync(join(output, 'logs'), { recursive: true });
  for (const name of readdirSync(join(output, 'state')).sort().slice(0, -2)) rmSync(join(output, 'state', name));
}

main(...process.argv.slice(2)).catch((error) => {
  console.error(`cannot make the fixture: ${error.message}`);
  process.exitCode = 1;
});
