// What durability on disk costs.
import { type Cluster, withCluster } from './cluster';
import { alternate, type Contender } from './contest';
import type { Job } from './job';
import { shareOf } from './load';
import { Records } from './records';
import { whole } from './report';

const RECORDS = 100_000;
const VALUE_BYTES = 100;
const IN_FLIGHT = 256;

async function prepare(name: string, cluster: Cluster): Promise<Contender & { check(): Promise<number> }> {
  const table = cluster.client.table();
  const records = new Records(RECORDS, VALUE_BYTES);
  await records.writeAll(table);
  await cluster.settled();
  return {
    name,
    operation: (loop, turn) => records.write(table, shareOf(loop, turn, IN_FLIGHT, RECORDS)),
    check: () => records.readAll(table),
  };
}

export const writes: Job = (settings, report) =>
  withCluster(['--durability', 'memory'], (memory) =>
    withCluster(['--durability', 'disk'], async (disk) => {
      report.heading(`Overwrites: ${VALUE_BYTES} B values, ${whole(RECORDS)} keys, ${IN_FLIGHT} in flight, parity 1`);
      const contenders = [await prepare('direct, memory', memory), await prepare('direct, disk', disk)];
      const samples = await alternate(contenders, IN_FLIGHT, settings);
      for (const [place, { name, check }] of contenders.entries()) {
        await check();
        report.row(name, samples[place], 'writes/s');
      }
    }),
  );
