// A cluster that is only busy must not take anybody for dead.
import { setTimeout as sleep } from 'node:timers/promises';
import { withCluster } from './cluster';
import type { Job } from './job';
import { runLoad, shareOf } from './load';
import { Records } from './records';
import { whole } from './report';

const MAX_RECORDS = 2_000_000;
const VALUE_BYTES = 100;
const IN_FLIGHT = 1024;
const BUCKET_CAPACITY = '8MiB';

export const saturation: Job = ({ runs, seconds }, report) =>
  withCluster(['--bucket-capacity', BUCKET_CAPACITY], async (cluster) => {
    const loadSeconds = 2 * runs * seconds;
    report.heading(
      `Full load for ${loadSeconds} s: inserts and reads, ${IN_FLIGHT} in flight, ${BUCKET_CAPACITY} buckets`,
    );
    const table = cluster.client.table();
    const records = new Records(MAX_RECORDS, VALUE_BYTES);
    const { perSecond, longestGapMs } = await runLoad(IN_FLIGHT, sleep(1000 * loadSeconds), (loop, turn) => {
      const inserts = Math.floor(turn / 2);
      if (turn % 2 === 0) return records.write(table, shareOf(loop, inserts, IN_FLIGHT, MAX_RECORDS));
      return records.read(table, shareOf(loop, Math.floor(Math.random() * (inserts + 1)), IN_FLIGHT, MAX_RECORDS));
    });
    const { splits } = await cluster.client.admin.status();
    const { recoveries, voting } = await cluster.settled();
    const written = await records.readAll(table);
    report.note(`${whole(perSecond)} operations/s, none slower than ${whole(longestGapMs)} ms`);
    report.note(`all ${whole(written)} records were read back`);
    report.target(`the table split under the load (${splits} splits)`, splits > 0);
    const declared = cluster.nodesDeclaredDown();
    const { replacements } = voting ?? { replacements: Number.NaN };
    report.target(
      `no false failover (${declared} nodes declared down, ${recoveries} recoveries, ${replacements} coordinators replaced)`,
      declared + recoveries + replacements === 0,
    );
  });
