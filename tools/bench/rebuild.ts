// Rebuilding a bucket of 256 MiB, beside moving its four sources with grpc-js and nothing else.
import { median } from '../../cli/bench/load';
import { Records } from '../../cli/bench/records';
import { classFor, HEADER_BYTES, SLOT_BYTES } from '../../lib/engine/storage';
import type { Job } from './job';
import { spread } from './report';
import { withBareServers } from './systems/bare-grpc';
import { type Cluster, withCluster } from './systems/lhstar';

const GROUP_SIZE = 4;
const BUCKET_BYTES = 256 * 2 ** 20;
const KEY_BYTES = 16;
const VALUE_BYTES = 1000;
const BUCKET_RECORDS = Math.floor(BUCKET_BYTES / SLOT_BYTES[classFor(HEADER_BYTES + KEY_BYTES + VALUE_BYTES)]);
/** With one spare, and no room to start another in the middle of a rebuild. */
const ARGS = ['--durability', 'memory', '--max-nodes', `${GROUP_SIZE + 2}`];

/** From the decision that gives the bucket a spare, until it is whole. */
async function rebuildOnce(cluster: Cluster): Promise<number> {
  const before = await cluster.settled();
  await cluster.whileLosing(0, (recovered) => recovered);
  const events = (await cluster.settled()).events.filter(({ version }) => version > before.version);
  const timeOf = (wanted: string): number => events.find(({ kind }) => kind === wanted)?.atMs ?? Number.NaN;
  return timeOf('Recovered') - timeOf('RecoveryStarted');
}

export const rebuild: Job = ({ runs }, report) =>
  withCluster([...ARGS, '--bucket-records', `${Math.round(1.1 * BUCKET_RECORDS)}`], (cluster) =>
    withBareServers(GROUP_SIZE, async (fetchFromEach) => {
      const records = new Records(GROUP_SIZE * BUCKET_RECORDS, VALUE_BYTES);
      await records.writeAll(cluster.store);
      await cluster.settled(({ splits }) => splits === GROUP_SIZE - 1);
      await fetchFromEach(BUCKET_BYTES / 4);
      const [ours, bare]: number[][] = [[], []];
      for (let run = 0; run < runs; run++) {
        ours.push(await rebuildOnce(cluster));
        bare.push(await fetchFromEach(BUCKET_BYTES));
      }
      await records.readAll(cluster.store);
      report.table(
        ['', 'ms'],
        [
          ['The rebuild', spread(ours)],
          ['Bare gRPC', spread(bare)],
        ],
      );
      report.target('The rebuild, over bare gRPC', median(ours.map((ms, run) => ms / bare[run])), { atMost: 1.5 });
    }),
  );
