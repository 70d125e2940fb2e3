// How long a bucket's keys go unanswered when a node is killed, with every setting at its default.
import { setTimeout as sleep } from 'node:timers/promises';
import { bucketOf, fileStateOf } from '../lib/addressing';
import { required } from '../lib/errors';
import { placementHash } from '../lib/hash';
import { DEFAULT_TABLE } from '../lib/limits';
import { type Cluster, withCluster } from './cluster';
import type { Job } from './job';
import { runLoad, shareOf } from './load';
import { Records } from './records';
import { whole } from './report';
import { UnaryClient } from './unary';

/** Enough to fill a whole group at the default bucket capacity. */
const RECORDS = 150_000;
const VALUE_BYTES = 1000;
/** Of reads, and again of writes. */
const IN_FLIGHT = 16;
/** The load starts this long before the kill, and ends this long after the cluster has healed. */
const MARGIN_MS = 1000;
const LONGEST_GAP_MS = 3000;
const KINDS = ['data', 'parity'];

interface Gaps {
  kind: string;
  reads: number;
  writes: number;
}

async function recordsOfBucket(cluster: Cluster, records: Records, bucket: number): Promise<number[]> {
  const unary = new UnaryClient(cluster.endpoint);
  const { map } = await unary.locate(DEFAULT_TABLE).finally(() => unary.close());
  const { hashSeed, buckets } = required(map, 'the map');
  const file = fileStateOf(buckets.length);
  const isInBucket = (index: number): boolean =>
    bucketOf(placementHash(Buffer.from(records.keyOf(index)), hashSeed), file) === bucket;
  return [...Array(records.count).keys()].filter(isInBucket);
}

/** Kills the node of the first bucket of this kind. Either way, data bucket 0 is affected. */
async function killAndHeal(cluster: Cluster, kind: string): Promise<void> {
  await sleep(MARGIN_MS);
  const { tables, nodes, recoveries } = await cluster.settled();
  const bucket = tables[0].buckets.find((it) => it.kind === kind && it.group === 0 && it.index === 0);
  const pid = nodes.find(({ id }) => id === bucket?.node)?.pid;
  if (!pid) throw new Error(`the status names no process for ${kind} bucket 0`);
  process.kill(pid, 'SIGKILL');
  await cluster.settled((status) => status.recoveries > recoveries);
  await sleep(MARGIN_MS);
}

async function measure(cluster: Cluster, records: Records, kind: string): Promise<Gaps> {
  const table = cluster.client.table();
  const affected = await recordsOfBucket(cluster, records, 0);
  // Readers and writers have loops of their own and records of their own, so neither waits for the other.
  const indexOf = (loop: number, turn: number): number => affected[shareOf(loop, turn, 2 * IN_FLIGHT, affected.length)];
  const healed = killAndHeal(cluster, kind);
  const [reads, writes] = await Promise.all([
    runLoad(IN_FLIGHT, healed, (loop, turn) => records.read(table, indexOf(loop, turn))),
    runLoad(IN_FLIGHT, healed, (loop, turn) => records.write(table, indexOf(IN_FLIGHT + loop, turn))),
  ]);
  await records.readAll(table);
  return { kind, reads: reads.longestGapMs, writes: writes.longestGapMs };
}

export const failover: Job = ({ runs }, report) =>
  withCluster([], async (cluster) => {
    report.heading(`Longest gap after SIGKILL: default settings, ${IN_FLIGHT} reads and ${IN_FLIGHT} writes in flight`);
    const records = new Records(RECORDS, VALUE_BYTES);
    await records.writeAll(cluster.client.table());
    const { splits } = await cluster.settled();
    report.note(`${whole(RECORDS)} values of ${whole(VALUE_BYTES)} B in ${splits + 1} data buckets`);
    const gaps: Gaps[] = [];
    for (let run = 0; run < runs; run++) for (const kind of KINDS) gaps.push(await measure(cluster, records, kind));
    for (const kind of KINDS) {
      for (const operations of ['reads', 'writes'] as const) {
        const samples = gaps.filter((it) => it.kind === kind).map((it) => it[operations]);
        report.row(`${kind} node killed, ${operations}`, samples, 'ms');
      }
    }
    report.note(`after each of the ${gaps.length} kills, every record held its last acknowledged write`);
    const worstMs = Math.max(...gaps.flatMap(({ reads, writes }) => [reads, writes]));
    report.target(
      `the worst gap is ${whole(worstMs)} ms; the limit is ${whole(LONGEST_GAP_MS)}`,
      worstMs <= LONGEST_GAP_MS,
    );
    // This also shows that the count on which the test for false failovers rests can be above zero.
    const declared = cluster.nodesDeclaredDown();
    report.target(`${declared} nodes were declared down for ${gaps.length} kills`, declared === gaps.length);
  });
