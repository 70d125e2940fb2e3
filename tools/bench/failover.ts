// How long a shard's keys go unanswered when its node is killed.
import { setTimeout as sleep } from 'node:timers/promises';
import { median, runLoad } from '../../cli/bench/load';
import { Records, type Store } from '../../cli/bench/records';
import type { Job } from './job';
import { spread } from './report';
import { shareOf } from './share';
import { type Cluster, withCluster } from './systems/lhstar';
import { until } from './systems/processes';
import { withRedis } from './systems/redis';

/** Enough to fill a whole group at the default bucket capacity. */
const RECORDS = 150_000;
const VALUE_BYTES = 1000;
/** Of reads, and again of writes. */
const IN_FLIGHT = 16;
/** The load starts this long before the kill, and ends this long after the cluster has healed. */
const MARGIN_MS = 1000;
const RETRY_MS = 20;

interface Gaps {
  reads: number;
  writes: number;
  lost: number;
}

/** `strike` kills, and resolves when the cluster has healed. */
async function measure(store: Store, records: Records, affected: number[], strike: () => Promise<void>): Promise<Gaps> {
  // Readers and writers have loops of their own and records of their own, so neither waits for the other.
  const indexOf = (loop: number, turn: number): number => affected[shareOf(loop, turn, 2 * IN_FLIGHT, affected.length)];
  const over = sleep(MARGIN_MS)
    .then(strike)
    .then(() => sleep(MARGIN_MS));
  const [reads, writes] = await Promise.all([
    runLoad(IN_FLIGHT, over, (loop, turn) => records.read(store, indexOf(loop, turn))),
    runLoad(IN_FLIGHT, over, (loop, turn) => records.write(store, indexOf(IN_FLIGHT + loop, turn))),
  ]);
  return { reads: reads.longestGapMs, writes: writes.longestGapMs, lost: await records.countLost(store) };
}

/** Whichever kind of bucket is killed, data bucket 0 is affected. */
async function killOurs(cluster: Cluster, records: Records, kind: string): Promise<Gaps> {
  const [before, affected] = [await cluster.settled(), await cluster.recordsOfBucket(records, 0)];
  return measure(cluster.store, records, affected, async () => {
    cluster.killBucket(before, kind, 0);
    await cluster.settled(({ recoveries }) => recoveries > before.recoveries);
  });
}

function killRedis(nodeTimeoutMs: number | undefined): Promise<Gaps> {
  return withRedis({ primaries: 4, replicas: 1, nodeTimeoutMs }, async (redis) => {
    const records = new Records(RECORDS, VALUE_BYTES);
    await records.writeAll(redis.store);
    await redis.settled();
    const victim = redis.primaryOf(records.keyOf(0));
    const affected = [...Array(RECORDS).keys()].filter((index) => redis.primaryOf(records.keyOf(index)) === victim);
    const store = persistent(redis.store);
    return measure(store, records, affected, async () => {
      process.kill(victim.pid, 'SIGKILL');
      await until('the failover', async () => redis.primaryOf(records.keyOf(0)) !== victim);
      await store.get(records.keyOf(0));
    });
  });
}

/** ioredis gives up after a second or two. */
function persistent({ get, put }: Store): Store {
  async function retried<T>(call: () => Promise<T>): Promise<T> {
    let answer: T | undefined;
    const attempt = async (): Promise<boolean> => {
      answer = await call();
      return true;
    };
    await until('Redis to answer', attempt, RETRY_MS);
    return answer as T;
  }
  return { get: (key) => retried(() => get(key)), put: (key, value) => retried(() => put(key, value)) };
}

export const failover: Job = async ({ runs }, report) => {
  const [data, parity, redis, tuned]: Gaps[][] = [[], [], [], []];
  const declared = await withCluster([], async (cluster) => {
    const records = new Records(RECORDS, VALUE_BYTES);
    await records.writeAll(cluster.store);
    for (let run = 0; run < runs; run++) {
      data.push(await killOurs(cluster, records, 'data'));
      parity.push(await killOurs(cluster, records, 'parity'));
      redis.push(await killRedis(undefined));
      tuned.push(await killRedis(1000));
    }
    return cluster.nodesDeclaredDown();
  });
  const lostIn = (gaps: Gaps[]): number => gaps.reduce((sum, { lost }) => sum + lost, 0);
  const longestIn = (gaps: Gaps[]): number[] => gaps.map(({ reads, writes }) => Math.max(reads, writes));
  const named = {
    'lhstar, a data node': data,
    'lhstar, a parity node': parity,
    'Redis, a primary': redis,
    'Redis with `cluster-node-timeout 1000`': tuned,
  };
  const rows = Object.entries(named).map(([name, gaps]) => {
    return [name, spread(gaps.map(({ reads }) => reads)), spread(gaps.map(({ writes }) => writes)), `${lostIn(gaps)}`];
  });
  report.table(['Killed', 'Reads, ms', 'Writes, ms', 'Acknowledged writes lost'], rows);
  report.target("The gap, over Redis's", median(longestIn(data)) / median(longestIn(redis)), { atMost: 0.15 });
  report.target('The worst gap, in ms', Math.max(...longestIn([...data, ...parity])), { atMost: 3000 });
  report.target('Writes lost', lostIn([...data, ...parity]), { atMost: 0 });
  // The count on which the test for false failovers rests can thus be above zero.
  if (declared !== 2 * runs) throw new Error(`${declared} nodes were declared down for ${2 * runs} kills`);
};
