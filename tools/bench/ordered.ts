// Ordered tables: the longest gap when a node is killed or stopped, and keys that come in order against random ones.
import { setTimeout as sleep } from 'node:timers/promises';
import { median, runEach, runLoad } from '../../cli/bench/load';
import { Records } from '../../cli/bench/records';
import { connect } from '../../client';
import type { Job } from './job';
import { spread } from './report';
import { shareOf } from './share';
import { type Cluster, withCluster } from './systems/lhstar';

const VALUE_BYTES = 100;
const GAP_RECORDS = 40_000;
/** Of reads, and again of writes. */
const IN_FLIGHT = 16;
const MARGIN_MS = 1000;
const FAULTS = ['none', 'SIGKILL', 'SIGSTOP'] as const;
type Fault = (typeof FAULTS)[number];

const LOADED_RECORDS = 1_000_000;
const LOAD_IN_FLIGHT = 1024;
/** It shares no factor with the number of records, so its multiples visit each once, scattered. */
const STRIDE = 618_031;
const MOST_SLOWDOWN = 2;

async function strike(cluster: Cluster, fault: Fault, run: number): Promise<void> {
  await sleep(MARGIN_MS);
  const { nodes, recoveries } = await cluster.settled();
  const holders = nodes.filter(({ role }) => role === 'bucket');
  const { pid } = holders[run % holders.length];
  if (fault !== 'none') {
    process.kill(pid, fault);
    const hasRecovered = async (): Promise<boolean> => (await cluster.client.admin.status()).recoveries > recoveries;
    while (!(await hasRecovered())) await sleep(250);
    if (fault === 'SIGSTOP') process.kill(pid, 'SIGCONT');
    await cluster.settled();
  }
  await sleep(MARGIN_MS);
}

export const orderedGaps: Job = ({ runs }, report) =>
  withCluster(['--scheme', 'ordered', '--bucket-capacity', '2MiB'], async (cluster) => {
    const table = cluster.client.table();
    const records = new Records(GAP_RECORDS, VALUE_BYTES);
    await records.writeAll(table);
    const indexOf = (loop: number, turn: number): number => shareOf(loop, turn * 101, 2 * IN_FLIGHT, GAP_RECORDS);
    const gaps: { fault: Fault; reads: number; writes: number }[] = [];
    for (let run = 0; run < runs; run++) {
      for (const fault of FAULTS) {
        const over = strike(cluster, fault, run);
        const [reads, writes] = await Promise.all([
          runLoad(IN_FLIGHT, over, (loop, turn) => records.read(table, indexOf(loop, turn))),
          runLoad(IN_FLIGHT, over, (loop, turn) => records.write(table, indexOf(IN_FLIGHT + loop, turn))),
        ]);
        await records.readAll(table);
        gaps.push({ fault, reads: reads.longestGapMs, writes: writes.longestGapMs });
      }
    }
    const rows = FAULTS.map((fault) => {
      const own = gaps.filter((it) => it.fault === fault);
      return [
        fault === 'none' ? 'None' : fault,
        spread(own.map(({ reads }) => reads)),
        spread(own.map(({ writes }) => writes)),
      ];
    });
    report.headline(['Fault', 'Longest read, ms', 'Longest write, ms'], rows);
  });

interface Loaded {
  loadMs: number;
  leaves: number;
  firstReadMs: number;
  staleReadMs: number;
}

/** The time runs until the last split is over. */
function load(isSorted: boolean): Promise<Loaded> {
  return withCluster(
    ['--scheme', 'ordered', '--bucket-capacity', '8MiB', '--buckets-per-node', '16'],
    async (cluster) => {
      const table = cluster.client.table();
      const records = new Records(LOADED_RECORDS, VALUE_BYTES);
      const idle = await connect(cluster.endpoint);
      await idle.table().get('anything');
      const startMs = performance.now();
      await runEach(LOAD_IN_FLIGHT, LOADED_RECORDS, (index) =>
        records.write(table, isSorted ? index : (index * STRIDE) % LOADED_RECORDS),
      );
      const { splits } = await cluster.settled();
      const loadMs = performance.now() - startMs;
      const fresh = await connect(cluster.endpoint);
      const readMs: number[] = [];
      for (const client of [fresh, idle]) {
        const beforeMs = performance.now();
        await records.read(client.table(), LOADED_RECORDS - 1);
        readMs.push(performance.now() - beforeMs);
        await client.close();
      }
      await checkOrder(cluster, records);
      return { loadMs, leaves: splits + 1, firstReadMs: readMs[0], staleReadMs: readMs[1] };
    },
  );
}

async function checkOrder({ client }: Cluster, records: Records): Promise<void> {
  let index = 0;
  for await (const { key } of client.table().scan({ keysOnly: true })) {
    if (key.toString() !== records.keyOf(index++)) throw new Error(`the scan gave ${key} in place ${index - 1}`);
  }
  if (index !== records.count) throw new Error(`the scan gave ${index} keys`);
}

export const orderedLoad: Job = async ({ runs }, report) => {
  const orders: Record<string, Loaded[]> = { Sorted: [], Random: [] };
  for (let run = 0; run < runs; run++) {
    for (const [order, results] of Object.entries(orders)) results.push(await load(order === 'Sorted'));
  }
  const figures = ['loadMs', 'leaves', 'firstReadMs', 'staleReadMs'] as const;
  const rows = Object.entries(orders).map(([order, results]) => {
    return [order, ...figures.map((figure) => spread(results.map((result) => result[figure])))];
  });
  report.table(
    ['Keys', 'Loading, ms', 'Leaves', "A new client's first read, ms", 'A read with the first image, ms'],
    rows,
  );
  const [sorted, random] = Object.values(orders).map((results) => median(results.map(({ loadMs }) => loadMs)));
  report.target('Time for sorted keys, over random ones', sorted / random, { atMost: MOST_SLOWDOWN });
};
