// `make demo`. With ARGS=--corrupt it spoils one bit before the comparison, and so must exit with 1.
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { connect } from '../../client';
import { messageOf } from '../../lib/errors';
import { LiveWrites } from './live-writes';
import { LocalCluster } from './local-cluster';
import { chapter, say } from './narrator';
import { type Records, readFiles } from './records';
import * as story from './story';

/** Writes to a degraded bucket wait for its new node. */
const TIMEOUT_MS = 120_000;
/** Sixteen buckets cannot hold the files, and thirty-two can. */
const BUCKETFULS = 20;

async function tell(cluster: LocalCluster, files: Records, corrupt: boolean): Promise<void> {
  const endpoint = await cluster.endpoint;
  say(`ready on ${endpoint}`);
  const client = await connect(endpoint, { timeoutMs: TIMEOUT_MS });
  try {
    await story.load(client, files);
    const writes = new LiveWrites(client.table());
    await story.killTwoNodes(client, cluster, writes);
    await story.readDegraded(client, files);
    await story.rebuild(client, cluster, writes);
    if (corrupt) await story.spoilOneRecord(client, files);
    const expected = new Map([...files, ...writes.records]);
    await story.compareEveryByte(client, expected);
    await story.showThatComparingCanFail(client, expected);
  } finally {
    await client.close();
  }
}

async function main(): Promise<void> {
  const { corrupt = false } = parseArgs({ options: { corrupt: { type: 'boolean' } } }).values;
  const files = readFiles(join(__dirname, '..', '..', '..', 'node_modules'));
  // A node has room for a bucket of every group, so six nodes are enough and the survivors cannot take over.
  const flags = `--group-size 4 --parity 2 --bucket-records ${Math.ceil(files.size / BUCKETFULS)} --buckets-per-node 16 --spares 0`;
  chapter(`lhstar up ${flags}`);
  const cluster = new LocalCluster(flags.split(' '));
  const interrupted = new Promise<never>((_, reject) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => reject(new Error(signal)));
  });
  try {
    await Promise.race([tell(cluster, files, corrupt), interrupted]);
  } finally {
    await cluster.stop();
  }
  chapter('Two nodes were lost, and no byte was');
}

main().catch((error) => {
  console.error(`the demo FAILED: ${messageOf(error)}`);
  process.exit(1);
});
