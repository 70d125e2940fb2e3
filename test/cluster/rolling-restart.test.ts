import { expectFlawless, signalAll, useHarness } from './harness';
import { bucketsOf, nodeNamed, withRole } from './inspect';
import { GROUP_FLAGS, SCHEME_FLAGS } from './scheme';

const harness = useHarness();

async function drainAndInterrupt(cluster, node) {
  expect(await cluster.cli(['drain', node.id])).toMatchObject({ code: 0, stdout: `${node.id} holds no bucket\n` });
  signalAll([node], 'SIGINT');
}

const terminate = (_, node) => signalAll([node], 'SIGTERM');

// With memory only, a node that left before its buckets had would show as a recovery.
test.each([
  ['`drain` and a restart', 'disk', drainAndInterrupt],
  ['SIGTERM', 'memory', terminate],
])('%s of every node in turn gives clients no error (%s)', async (_, durability, restart) => {
  const cluster = await harness.start(
    `${SCHEME_FLAGS} --durability ${durability} ${GROUP_FLAGS} --bucket-records 100 --buckets-per-node 8 --max-nodes 4`,
  );
  const workload = await harness.load(cluster);
  await workload.fill(290);
  const first = await cluster.waitFor('two groups and a spare', async () => {
    const status = await cluster.status();
    return status.healthy && bucketsOf(status, 'data').length >= 4 && withRole(status, 'spare').length === 1 && status;
  });

  const states = new Set();
  for (const node of withRole(first, 'bucket', 'spare')) {
    const restarted = cluster.waitFor(`${node.id} to be back`, async () => {
      const status = await cluster.status();
      for (const { state } of status.tables[0].buckets) states.add(state);
      const now = nodeNamed(status, node.id);
      return status.healthy && now.state === 'up' && now.pid !== node.pid && !now.draining;
    });
    await Promise.all([restarted, restart(cluster, node)]);
    await workload.progress();
  }
  await expectFlawless(cluster, workload);
  expect((await cluster.status()).recoveries).toBe(0);
  expect(['missing', 'degraded', 'lost'].filter((state) => states.has(state))).toEqual([]);
});
