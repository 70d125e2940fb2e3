// Where Redis is ahead by design: a client written in C, and little data over many processes.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { Records } from '../../cli/bench/records';
import { zipfianDraws } from '../../cli/bench/workloads';
import { required } from '../../lib/errors';
import { alternate } from './contest';
import type { Job } from './job';
import { spread, whole } from './report';
import { LOOPBACK, residentBytes, type System } from './systems/processes';
import { type RedisCluster, withRedis } from './systems/redis';
import { BUSY, GROUP_SIZE, loadedGroup, RECORDS, withOneGroup } from './throughput';

const VALUE_BYTES = 100;
const REQUESTS = 500_000;

/** One connection to each primary, with as many requests in flight as our load generator has. */
async function runRedisBenchmark({ servers }: RedisCluster, command: string): Promise<number> {
  const load = `-c ${GROUP_SIZE} -P ${BUSY / GROUP_SIZE} -d ${VALUE_BYTES} -r ${RECORDS / GROUP_SIZE} -n ${REQUESTS}`;
  const args = `--cluster --csv -h ${LOOPBACK} -p ${servers[0].port} -t ${command} ${load}`.split(' ');
  const { stdout } = await promisify(execFile)('redis-benchmark', args);
  return Number(required(new RegExp(`"${command}","([\\d.]+)"`).exec(stdout)?.[1], "redis-benchmark's rate"));
}

async function footprintOf(system: System): Promise<string> {
  const pids = await system.pids();
  return `${whole(residentBytes(pids) / 1e6)} MB in ${pids.length} processes`;
}

export const losses: Job = (settings, report) =>
  withOneGroup('memory', RECORDS, (cluster) =>
    withRedis({ primaries: GROUP_SIZE, replicas: 1 }, async (redis) => {
      await cluster.settled();
      const rows = [['Empty', await footprintOf(cluster), await footprintOf(redis)]];
      const ours = await loadedGroup('lhstar', cluster, new Records(RECORDS, VALUE_BYTES));
      await new Records(RECORDS, VALUE_BYTES).writeAll(redis.store);
      await redis.settled();
      rows.push([`Just loaded with ${whole(RECORDS)} values`, await footprintOf(cluster), await footprintOf(redis)]);
      for (const [what, workload, command] of [
        ['Writes', 'writes', 'SET'],
        ['Reads', 'c', 'GET'],
      ] as const) {
        const [{ runs }] = await alternate(
          [ours],
          { workload, inFlight: BUSY, draws: zipfianDraws(RECORDS) },
          settings,
        );
        const theirs: number[] = [];
        while (theirs.length < runs.length) theirs.push(await runRedisBenchmark(redis, command));
        rows.push([`${what} a second`, spread(runs.map(({ perSecond }) => perSecond)), spread(theirs)]);
      }
      report.headline(['', 'lhstar, with its client', 'Redis, with redis-benchmark'], rows);
    }),
  );
