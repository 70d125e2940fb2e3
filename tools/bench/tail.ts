// The 99th percentile at half of full load, at rest and during a split or a rebuild.
import { createHistogram } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Latencies, latenciesIn, median, type Operation, runEach, runLoad } from '../../cli/bench/load';
import { Records } from '../../cli/bench/records';
import { operationFor, zipfianDraws } from '../../cli/bench/workloads';
import { FIRST_WARM_UP_MS } from './contest';
import type { Job, Settings } from './job';
import { spread } from './report';
import { type Cluster, withCluster } from './systems/lhstar';
import { until } from './systems/processes';

const VALUE_BYTES = 1000;
/** About the default capacity. The four buckets start just below it. */
const BUCKET_RECORDS = 64_000;
const RECORDS = 4 * (BUCKET_RECORDS - 1000);
const FILLERS = 8000;
const IN_FLIGHT = 256;
const POLL_MS = 250;
/** No process starts while a phase is measured. */
const NODES = ['--spares', '3', '--max-nodes', '8'];
const MOST_PENDING = 100_000;

type Phase = Latencies & { seconds: number; perSecond: number };

/** Starts operations at a fixed rate, whether or not the earlier ones have ended, and times each from when it was due. */
async function runPaced(perSecond: number, over: Promise<unknown>, operation: Operation): Promise<Phase> {
  const microseconds = createHistogram();
  const startMs = performance.now();
  let [started, isOver, failure] = [0, false, undefined as unknown];
  const fail = (error: unknown): void => {
    failure ??= error;
  };
  void over.catch(fail).then(() => {
    isOver = true;
  });
  while (!isOver || microseconds.count < started) {
    if (failure !== undefined) throw failure;
    if (started - microseconds.count > MOST_PENDING) throw new Error('the cluster cannot keep up with half its load');
    for (const nowMs = performance.now(); !isOver && startMs + (1000 * started) / perSecond <= nowMs; ) {
      const dueMs = startMs + (1000 * started++) / perSecond;
      operation(0, 0).then(() => microseconds.record(Math.ceil(1000 * (performance.now() - dueMs))), fail);
    }
    await sleep(1);
  }
  return { ...latenciesIn(microseconds), seconds: started / perSecond, perSecond };
}

async function measure(cluster: Cluster, { seconds }: Settings): Promise<Record<string, Phase> & { rest: Phase }> {
  const { store, client } = cluster;
  const records = new Records(RECORDS, VALUE_BYTES);
  await records.writeAll(store);
  await cluster.settled(({ splits }) => splits === 3);
  const operation = operationFor('b', records, store, zipfianDraws(RECORDS));
  await runLoad(IN_FLIGHT, sleep(FIRST_WARM_UP_MS), operation);
  const { perSecond } = await runLoad(IN_FLIGHT, sleep(3000 * seconds), operation);
  const paced = (over: Promise<unknown>): Promise<Phase> => runPaced(perSecond / 2, over, operation);

  // Small batches take other paths than a closed loop's, and compiling those would raise the figure at rest.
  await paced(sleep(FIRST_WARM_UP_MS));
  // The status is asked for in every phase, since that costs something too.
  const restEndMs = performance.now() + 10_000 * seconds;
  const rest = await paced(cluster.settled(() => performance.now() > restEndMs));

  await runEach(IN_FLIGHT, FILLERS, async (index) => void (await store.put(`filler ${index}`, Buffer.alloc(0))));
  const isSplitting = async (): Promise<boolean> =>
    (await client.admin.status()).tables[0].buckets.some(({ state }) => state === 'splitting');
  await until('the split', isSplitting, POLL_MS / 5);
  const split = await paced(cluster.settled(({ splits }) => splits > 3));

  const [lost] = await cluster.recordsOfBucket(records, 1);
  const rebuild = await cluster.whileLosing(1, async (recovered) => {
    await records.read(store, lost);
    return paced(recovered);
  });
  await records.readAll(store);
  return { rest, split, rebuild };
}

export const tail: Job = async (settings, report) => {
  const args = ['--durability', 'memory', '--bucket-records', `${BUCKET_RECORDS}`, ...NODES];
  const runs: Record<string, Phase>[] = [];
  while (runs.length < settings.runs) runs.push(await withCluster(args, (cluster) => measure(cluster, settings)));
  const rows = Object.entries({ rest: 'At rest', split: 'A split', rebuild: 'A rebuild' }).map(([phase, name]) => {
    const figures = ['seconds', 'perSecond', 'p50Ms', 'p99Ms'] as const;
    return [name, ...figures.map((figure) => spread(runs.map((run) => run[phase][figure])))];
  });
  report.table(['', 'Seconds', 'Calls a second', 'p50, ms', 'p99, ms'], rows);
  for (const phase of ['split', 'rebuild']) {
    const ratio = median(runs.map((run) => run[phase].p99Ms / run.rest.p99Ms));
    report.target(`p99 during a ${phase}, over p99 at rest`, ratio, { atMost: 3 });
  }
};
