// Resident memory at the same fault tolerance: groups of 8 with parity 2, beside Redis Cluster with 2 replicas.
import { setTimeout as sleep } from 'node:timers/promises';
import { meanBytesOf, Records, type ValueSize } from '../../cli/bench/records';
import type { Job } from './job';
import { rounded, whole } from './report';
import { type Cluster, withCluster } from './systems/lhstar';
import { residentBytes } from './systems/processes';
import { LEAST_PRIMARIES, withRedis } from './systems/redis';

const PARITY = 2;
const OURS = ['--durability', 'memory', '--group-size', '8', '--parity', `${PARITY}`];
/** Both sides get this long to give back what loading has left behind. */
const REST_MS = 25_000;

interface Case {
  name: string;
  records: number;
  size: ValueSize;
  mostRatio: number;
}

const SMALL_VALUES: Case = { name: '5 million of 100 B', records: 5_000_000, size: 100, mostRatio: 0.5 };
const CASES: Case[] = [
  { name: '2 GB of 1 KB', records: 2_000_000, size: 1000, mostRatio: 0.41 },
  SMALL_VALUES,
  { name: '2 GB, mixed', records: Math.round(2e9 / meanBytesOf('mixed')), size: 'mixed', mostRatio: 0.5 },
];

interface Footprint {
  processes: number;
  /** Data buckets, or primaries. */
  shards: number;
  totalBytes: number;
  grownBytes: number;
}

/** A node that the coordinators start on the way counts from the size of an empty one. */
async function loadOurs(cluster: Cluster, records: Records): Promise<Footprint & { loadMs: number }> {
  const spare = (await cluster.settled()).nodes.find(({ role }) => role === 'spare');
  const first = await cluster.pids();
  const [emptyBytes, spareBytes] = [residentBytes(first), residentBytes([spare?.pid ?? 0])];
  const startMs = performance.now();
  await records.writeAll(cluster.store);
  const { tables } = await cluster.settled();
  const loadMs = performance.now() - startMs;
  await sleep(REST_MS);
  const pids = await cluster.pids();
  const totalBytes = residentBytes(pids);
  await records.readAll(cluster.store);
  const shards = tables[0].buckets.filter(({ kind }) => kind === 'data').length;
  const grownBytes = totalBytes - emptyBytes - (pids.length - first.length) * spareBytes;
  return { processes: pids.length, shards, totalBytes, grownBytes, loadMs };
}

function loadRedis(shards: number, records: Records): Promise<Footprint> {
  return withRedis({ primaries: shards, replicas: PARITY }, async (redis) => {
    const pids = await redis.pids();
    const emptyBytes = residentBytes(pids);
    await records.writeAll(redis.store);
    await redis.settled();
    await sleep(REST_MS);
    const totalBytes = residentBytes(pids);
    return { processes: pids.length, shards, totalBytes, grownBytes: totalBytes - emptyBytes };
  });
}

function measureOurs(records: number, size: ValueSize): ReturnType<typeof loadOurs> {
  return withCluster(OURS, (cluster) => loadOurs(cluster, new Records(records, size)));
}

export const memory: Job = async (_settings, report) => {
  const results: { name: string; lhstar: Footprint; Redis: Footprint }[] = [];
  const rows: string[][] = [];
  for (const each of CASES) {
    const { name, records, size, mostRatio } = each;
    const lhstar = await measureOurs(records, size);
    const Redis = await loadRedis(Math.max(LEAST_PRIMARIES, lhstar.shards), new Records(records, size));
    results.push({ name, lhstar, Redis });
    rows.push([name, 'lhstar', ...cellsOf(lhstar, records)], ['', 'Redis', ...cellsOf(Redis, records)]);
    report.target(`Growth for ${name}, over Redis's`, lhstar.grownBytes / Redis.grownBytes, { atMost: mostRatio });
    if (each !== SMALL_VALUES) continue;
    const tenth = await measureOurs(records / 10, size);
    rows.push(['A tenth of that', 'lhstar', ...cellsOf(tenth, records / 10)]);
    const [timeRatio, memoryRatio] = [lhstar.loadMs / tenth.loadMs, lhstar.grownBytes / tenth.grownBytes];
    report.target('Time to load a record, at ten times the records', timeRatio / 10, { atMost: 1.2 });
    report.target('Growth for a record, at ten times the records', memoryRatio / 10, { atMost: 1.2 });
  }
  const gigabytesOf = (system: 'lhstar' | 'Redis'): number[] =>
    results.flatMap((result) => [result[system].grownBytes / 1e9, result[system].totalBytes / 1e9]);
  report.plot({
    title: 'Resident memory to survive two lost nodes',
    unit: 'GB',
    groups: results.flatMap(({ name }) => [`${name}\ngrowth`, `${name}\ntotal`]),
    series: { lhstar: gigabytesOf('lhstar'), 'Redis Cluster': gigabytesOf('Redis') },
  });
  report.table(['Values', '', 'Shards', 'Processes', 'Growth, MB', 'A record, B', 'Total, MB'], rows);
};

function cellsOf({ shards, processes, grownBytes, totalBytes }: Footprint, records: number): string[] {
  return [`${shards}`, `${processes}`, whole(grownBytes / 1e6), rounded(grownBytes / records), whole(totalBytes / 1e6)];
}
