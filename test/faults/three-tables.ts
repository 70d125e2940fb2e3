// One small cluster with a table of each scheme, so that one fault meets all three.
import { expectVerified, type useHarness } from '../cluster/harness';
import { bucketsOf } from '../cluster/inspect';
import type { Cluster } from '../support/cluster';

type Harness = ReturnType<typeof useHarness>;

export const TABLES = ['default', 'grouped', 'ordered'];
export const FLAGS = '--coordinators 1 --group-size 2 --buckets-per-node 32';

export async function createTables({ client: { admin } }: Cluster, options = {}): Promise<void> {
  await admin.createTable('grouped', { scheme: 'group', groupSize: 2, ...options });
  await admin.createTable('ordered', { scheme: 'ordered', ...options });
}

/** A workload on each table, running, once each has written that many keys. */
export function loadTables(harness: Harness, cluster: Cluster, keys: number) {
  return Promise.all(
    TABLES.map(async (table) => {
      const workload = await harness.load(cluster, { table, counters: table !== 'ordered' });
      await workload.fill(keys);
      return Object.assign(workload, { name: table });
    }),
  );
}

/** No call has failed, and the cluster, which may have been started anew since, has every byte. */
export async function expectNothingLost(harness: Harness, cluster: Cluster, workloads): Promise<void> {
  const client = await harness.connect(cluster);
  await Promise.all(workloads.map((workload) => workload.stop()));
  for (const workload of workloads) {
    expect([...workload.errors, ...workload.wrongAnswers]).toEqual([]);
    expect(await workload.differences(client.table(workload.name))).toEqual([]);
  }
  await expectVerified(cluster);
}

/** What a node holds, such as "default parity". */
export function holdingsOf(status, node: string): string[] {
  return TABLES.flatMap((table) =>
    (['data', 'parity'] as const).flatMap((kind) =>
      bucketsOf(status, kind, table).some((it) => it.node === node) ? `${table} ${kind}` : [],
    ),
  );
}

export function waitForProblem(cluster: Cluster, pattern: RegExp): Promise<string> {
  return cluster.waitFor(`the problem ${pattern}`, async () =>
    (await cluster.status()).problems.find((it) => pattern.test(it)),
  );
}
