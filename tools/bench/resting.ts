// What a cluster costs while nobody uses it, and while its records only come and go.
import { setTimeout as sleep } from 'node:timers/promises';
import { median } from '../../cli/bench/load';
import { HEADER_BYTES } from '../../lib/engine/storage';
import type { Job, Settings } from './job';
import { spread } from './report';
import { type Cluster, withCluster } from './systems/lhstar';
import { threadMicroseconds } from './systems/processes';

/** V8 collects and shrinks its heap in a process's first half minute at rest. */
const SETTLING_MS = 40_000;
const IDLE_TABLES = 3;
const CHURN = { perSecond: 2000, valueBytes: 2000, ttlMs: 2000, stepMs: 50 };

/** Of all processes, `up` among them. */
async function coresAtRest(cluster: Cluster, { runs, seconds }: Settings): Promise<number[]> {
  await cluster.settled();
  const pids = [cluster.supervisorPid, ...(await cluster.pids())];
  await sleep(SETTLING_MS);
  const cores: number[] = [];
  while (cores.length < runs) {
    const before = threadMicroseconds(pids);
    await sleep(1000 * seconds);
    cores.push((threadMicroseconds(pids) - before) / 1e6 / seconds);
  }
  return cores;
}

export const resting: Job = (settings, report) =>
  withCluster([], async (cluster) => {
    const empty = await coresAtRest(cluster, settings);
    // They fit on the nodes that there are.
    for (let table = 0; table < IDLE_TABLES; table++) await cluster.client.admin.createTable(`idle-${table}`);
    const withTables = await coresAtRest(cluster, settings);
    report.table(
      ['', 'Cores'],
      [
        ['An empty `up`', spread(empty)],
        [`With ${IDLE_TABLES} more tables`, spread(withTables)],
      ],
    );
    report.target('An empty `up` at rest, in cores', median(empty), { atMost: 0.05 });
    report.target('Each further idle table', (median(withTables) - median(empty)) / IDLE_TABLES, { atMost: 0.002 });
  });

/** The pages and the index of the one data bucket, as its node counts them against its budget. */
async function heldBytes(metricsUrl: string): Promise<number> {
  return Number(/^lhstar_memory_used_bytes (\d+)/m.exec(await (await fetch(metricsUrl)).text())?.[1]);
}

export const expiry: Job = ({ runs, seconds }, report) =>
  withCluster(['--durability', 'memory'], async (cluster) => {
    const { tables, nodes } = await cluster.settled();
    const holder = tables[0].buckets.find(({ kind }) => kind === 'data')?.node;
    const metricsUrl = nodes.find(({ id }) => id === holder)?.metricsUrl ?? '';
    const { perSecond, valueBytes, ttlMs, stepMs } = CHURN;
    const [table, value, startMs] = [cluster.client.table(), Buffer.alloc(valueBytes, 1), performance.now()];
    const peaks: number[] = new Array(runs).fill(0);
    for (let written = 0, elapsedMs = 0; elapsedMs < 2 * ttlMs + 1000 * runs * seconds; await sleep(stepMs)) {
      const due = Array.from(
        { length: Math.floor((perSecond * elapsedMs) / 1000) - written },
        () => `key:${written++}`,
      );
      await Promise.all(due.map((key) => table.put(key, value, { ttlMs })));
      const run = Math.floor((elapsedMs - 2 * ttlMs) / 1000 / seconds);
      if (run >= 0) peaks[run] = Math.max(peaks[run], await heldBytes(metricsUrl));
      elapsedMs = performance.now() - startMs;
    }
    const aliveBytes = ((perSecond * ttlMs) / 1000) * (HEADER_BYTES + valueBytes);
    report.table(
      ['Alive, MB', 'Held at most, MB'],
      [[spread([aliveBytes / 1e6]), spread(peaks.map((it) => it / 1e6))]],
    );
    report.target('Memory held under steady expiry, over what is alive', Math.max(...peaks) / aliveBytes, {
      atMost: 2,
    });
  });
