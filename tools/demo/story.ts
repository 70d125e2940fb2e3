// The steps of the demo. Each throws unless it has really shown what it says.
import { rmSync } from 'node:fs';
import { formatBytes } from '../../cli/output';
import type { Client, GetStatusResponse } from '../../client';
import type { LiveWrites } from './live-writes';
import type { LocalCluster } from './local-cluster';
import { chapter, countStates, say, showMap, sumOverNodes, watch } from './narrator';
import { bytesOf, compareByKey, compareByScan, forEachRecord, type Records } from './records';

const MIN_BUCKETS = 17;

function demand(condition: boolean, failure: string): void {
  if (!condition) throw new Error(failure);
}

function demandNoDifference(differences: string[]): void {
  demand(differences.length === 0, `${differences.length} differences: ${differences.slice(0, 5).join('; ')}`);
}

function dataBuckets({ tables }: GetStatusResponse): number {
  return 2 ** tables[0].level + tables[0].splitPointer;
}

export async function load(client: Client, files: Records): Promise<void> {
  chapter(`Load ${files.size} files (${formatBytes(bytesOf(files))}) by path, into a table of one bucket`);
  const table = client.table();
  let loaded = 0;
  const [, status] = await Promise.all([
    forEachRecord(files, (path, contents) => table.put(path, contents).then(() => loaded++)),
    watch(
      client.admin,
      (status) => `${loaded} files stored; data buckets: ${dataBuckets(status)}`,
      (status) => loaded === files.size && status.healthy && dataBuckets(status) >= MIN_BUCKETS,
    ),
  ]);
  showMap(status);
}

export async function killTwoNodes(client: Client, cluster: LocalCluster, writes: LiveWrites): Promise<void> {
  chapter('Kill two nodes of one group under writes');
  const before = await watch(client.admin, countStates, ({ healthy }) => healthy && writes.acknowledged >= 500);
  say(`${writes.acknowledged} writes so far, and they go on`);
  say('withholding new nodes; with a hot spare, the degraded state would be too short to watch');
  cluster.withholdNodes();
  const buckets = before.tables[0].buckets.filter(({ kind, group }) => kind === 'data' && group === 0).slice(0, 2);
  const victims = buckets.flatMap(({ node }) => before.nodes.filter(({ id }) => id === node));
  demand(victims.length === 2 && victims.every(({ pid }) => pid > 0), 'the nodes to kill are not running');
  for (const { pid } of victims) process.kill(pid, 'SIGKILL');
  for (const [position, { id, pid, dataDir }] of victims.entries()) {
    rmSync(dataDir, { recursive: true, maxRetries: 5 });
    say(`SIGKILL for ${id} (pid ${pid}), which held bucket ${buckets[position].index}; its directory is deleted`);
  }
  const isDegraded = ({ tables }: GetStatusResponse): boolean =>
    tables[0].buckets.filter(({ group, state }) => group === 0 && state === 'degraded').length === 2;
  showMap(await watch(client.admin, countStates, isDegraded));
}

export async function readDegraded(client: Client, files: Records): Promise<void> {
  chapter('Read every file while degraded');
  demandNoDifference(await compareByKey(client.table(), files));
  const status = await client.admin.status();
  const decoded = await sumOverNodes(status, 'lhstar_degraded_reads_total');
  demand(decoded > 0 && countStates(status).includes('degraded'), 'no read was degraded');
  say(`all ${files.size} are right; lhstar_degraded_reads_total says that ${decoded} were decoded from parity`);
}

export async function rebuild(client: Client, cluster: LocalCluster, writes: LiveWrites): Promise<void> {
  chapter('Allow new nodes, and watch the rebuild');
  const writesBefore = writes.acknowledged;
  cluster.allowNodes();
  const status = await watch(client.admin, countStates, ({ healthy }) => healthy);
  await writes.stop();
  demand(status.recoveries >= 2, 'the buckets were not rebuilt');
  const rebuilt = formatBytes(await sumOverNodes(status, 'lhstar_rebuilt_bytes_total'));
  say(`healthy: ${status.recoveries} buckets rebuilt, ${rebuilt} decoded`);
  say(`${writes.acknowledged} writes acknowledged, ${writes.acknowledged - writesBefore} in this step; none failed`);
  showMap(status);
}

/** Returns the key whose record now has one wrong bit. */
export async function spoilOneRecord(client: Client, files: Records): Promise<string> {
  const [key, value] = [...files].reduce((longest, it) => (it[1].length > longest[1].length ? it : longest));
  const spoiled = Buffer.from(value);
  spoiled[spoiled.length >> 1] ^= 1;
  await client.table().put(key, spoiled);
  say(`stored ${key} with one bit flipped`);
  return key;
}

export async function compareEveryByte(client: Client, expected: Records): Promise<void> {
  chapter('Compare every byte');
  demandNoDifference(await compareByKey(client.table(), expected));
  demandNoDifference(await compareByScan(client.table(), expected));
  say(`${expected.size} records, ${bytesOf(expected)} bytes, by key and by scan: no difference`);
  let buckets = 0;
  for await (const { kind, index, group, damaged, error } of client.admin.verify()) {
    demand(damaged === 0 && !error, `verify: ${kind} bucket ${index} of group ${group}: ${error || 'damaged'}`);
    buckets++;
  }
  say(`verify: checksums and parity are right in all ${buckets} buckets`);
}

export async function showThatComparingCanFail(client: Client, expected: Records): Promise<void> {
  chapter('Check the comparison itself');
  const key = await spoilOneRecord(client, expected);
  for (const [name, compare] of Object.entries({ key: compareByKey, scan: compareByScan })) {
    const differences = await compare(client.table(), expected);
    demand(differences.length === 1 && differences[0].startsWith(key), `the comparison by ${name} missed the bit`);
    say(`caught by ${name}: ${differences[0]}`);
  }
}
