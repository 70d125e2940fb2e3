// Loading an empty store until it is at rest, beside one Redis primary with a replica. Every server process counts.
import { setTimeout as sleep } from 'node:timers/promises';
import { median } from '../../cli/bench/load';
import { Records } from '../../cli/bench/records';
import { DEFAULT_TABLE } from '../../lib/limits';
import type { Job } from './job';
import { spread } from './report';
import { withCluster } from './systems/lhstar';
import { childrenOf, privateBytes, processorMicroseconds, residentBytes, type System } from './systems/processes';
import { withRedisPair } from './systems/redis';

const VALUE_BYTES = 1000;
const KEY_BYTES = 16;
/** Time enough to give back what loading has left behind. */
const REST_MS = 20_000;
const SAMPLE_MS = 250;
/** Past this the run is ended, before the machine is. */
const MOST_BYTES = 8 * 2 ** 30;

interface Case {
  name: string;
  records: number;
  flags: string[];
  mostAtRest: number;
}

interface Cost {
  seconds: number;
  processorSeconds: number;
  peakBytes: number;
  restBytes: number;
}

/** `pids` must be cheap, and have the processes that are starting too. */
async function measure(system: System, load: (signal: AbortSignal) => Promise<unknown>): Promise<Cost> {
  const tooLarge = new AbortController();
  const used = new Map<number, number>();
  let peakBytes = 0;
  const sample = async (): Promise<number> => {
    const pids = await system.pids();
    for (const pid of pids) used.set(pid, Math.max(used.get(pid) ?? 0, processorMicroseconds([pid])));
    peakBytes = Math.max(peakBytes, privateBytes(pids));
    if (peakBytes > MOST_BYTES) tooLarge.abort(new Error('the load has taken too much memory'));
    return [...used.values()].reduce((sum, each) => sum + each) / 1e6;
  };
  const [usedBefore, startMs] = [await sample(), performance.now()];
  const sampler = setInterval(sample, SAMPLE_MS);
  await load(tooLarge.signal).finally(() => clearInterval(sampler));
  const [seconds, processorSeconds] = [(performance.now() - startMs) / 1000, (await sample()) - usedBefore];
  await sleep(REST_MS);
  const pids = await system.pids();
  const restBytes = residentBytes(pids);
  // What the processes share, their code, is the same at the peak.
  return { seconds, processorSeconds, restBytes, peakBytes: peakBytes + restBytes - privateBytes(pids) };
}

function loadOurs({ records: count, flags }: Case, isExpected: boolean): Promise<Cost> {
  return withCluster(['--durability', 'memory', ...flags], async (cluster) => {
    const records = new Records(count, VALUE_BYTES);
    await cluster.settled();
    const pids = async (): Promise<number[]> => childrenOf(cluster.supervisorPid);
    const cost = await measure({ store: cluster.store, pids }, async (signal) => {
      if (isExpected) {
        const size = { records: count, bytes: count * (KEY_BYTES + VALUE_BYTES) };
        await cluster.client.admin.expectSize(DEFAULT_TABLE, size);
        await cluster.settled();
      }
      await records.writeAll(cluster.store, signal);
      await cluster.settled();
    });
    await records.readAll(cluster.store);
    return cost;
  });
}

function loadRedis({ records }: Case): Promise<Cost> {
  return withRedisPair((redis) =>
    measure(redis, (signal) => new Records(records, VALUE_BYTES).writeAll(redis.store, signal).then(redis.settled)),
  );
}

function cellsOf(costs: Cost[]): string[] {
  const cell = (figure: (cost: Cost) => number): string => spread(costs.map(figure));
  return [
    cell((it) => it.seconds),
    cell((it) => it.processorSeconds),
    cell((it) => it.peakBytes / 1e6),
    cell((it) => it.restBytes / 1e6),
  ];
}

function jobFor(each: Case): Job {
  return async ({ loads }, report) => {
    const runs = { grown: [] as Cost[], redis: [] as Cost[], expected: [] as Cost[] };
    while (runs.redis.length < loads) {
      runs.grown.push(await loadOurs(each, false));
      runs.redis.push(await loadRedis(each));
      runs.expected.push(await loadOurs(each, true));
    }
    report.table(
      [each.name, 'Seconds', 'Processor seconds', 'Peak, MB', 'At rest, MB'],
      [
        ['lhstar', ...cellsOf(runs.grown)],
        ['lhstar, with the size expected', ...cellsOf(runs.expected)],
        ['Redis', ...cellsOf(runs.redis)],
      ],
    );
    const overRedis = (costs: Cost[], figure: keyof Cost): number =>
      median(costs.map((cost, run) => cost[figure] / runs.redis[run][figure]));
    const { name, mostAtRest } = each;
    report.target(`Loading ${name}: time, over Redis's`, overRedis(runs.grown, 'seconds'), { atMost: 3 });
    report.target('The same with the size expected', overRedis(runs.expected, 'seconds'), { atMost: 1.5 });
    report.target("Processor time, over Redis's", overRedis(runs.grown, 'processorSeconds'), { atMost: 6 });
    report.target('The same with the size expected', overRedis(runs.expected, 'processorSeconds'), { atMost: 3 });
    const peak = median(runs.grown.map(({ peakBytes, restBytes }) => peakBytes / restBytes));
    report.target('Peak memory, over that at rest', peak, { atMost: 1.25 });
    report.target("Memory at rest, over Redis's", overRedis(runs.grown, 'restBytes'), { atMost: mostAtRest });
  };
}

export const smallLoad = jobFor({
  name: '250 MB into buckets of 16 MiB',
  records: 250_000,
  flags: ['--bucket-capacity', '16MiB'],
  mostAtRest: 1.35,
});
export const largeLoad = jobFor({ name: '1 GB', records: 1_000_000, flags: [], mostAtRest: 0.8 });
