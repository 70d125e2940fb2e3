// A cluster that is only busy must not take anybody for dead.
import { setTimeout as sleep } from 'node:timers/promises';
import { runLoad } from '../../cli/bench/load';
import { Records } from '../../cli/bench/records';
import type { Job } from './job';
import { whole } from './report';
import { shareOf } from './share';
import { withCluster } from './systems/lhstar';

const MAX_RECORDS = 2_000_000;
const VALUE_BYTES = 100;
const IN_FLIGHT = 1024;
const BUCKET_CAPACITY = '8MiB';

export const saturation: Job = ({ runs, seconds }, report) =>
  withCluster(['--bucket-capacity', BUCKET_CAPACITY], async (cluster) => {
    const loadSeconds = 2 * runs * seconds;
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
    if (splits === 0) throw new Error('the table did not split under the load');
    report.table(
      ['Seconds', 'Operations a second', 'Slowest, ms', 'Splits', 'Records read back'],
      [[loadSeconds, perSecond, longestGapMs, splits, written].map(whole)],
    );
    const failovers = cluster.nodesDeclaredDown() + recoveries + (voting?.replacements ?? Number.NaN);
    report.target('Nodes declared down, recoveries and replaced coordinators', failovers, { atMost: 0 });
  });
