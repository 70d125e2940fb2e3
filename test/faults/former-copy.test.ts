import { rmSync } from 'node:fs';
import { expectFlawless, signalAll, useHarness } from '../cluster/harness';
import { bucketsOf, holderOf, nodeNamed } from '../cluster/inspect';

const harness = useHarness();

test.each([
  ['rs', '--max-nodes 2'],
  ['group', '--group-size 2 --max-nodes 3'],
])('under %s, a replaced node comes back with the only copy left, and it is used', async (scheme, flags) => {
  const cluster = await harness.start(`--coordinators 1 --spares 0 --scheme ${scheme} ${flags}`);
  const workload = await harness.load(cluster);
  await workload.fill(100);
  await workload.stop();
  const before = await cluster.waitForHealthy();
  const [data, parity] = [holderOf(before, 0), nodeNamed(before, bucketsOf(before, 'parity')[0].node)];

  signalAll([data], 'SIGSTOP');
  await cluster.waitFor('a stand-in', async () => bucketsOf(await cluster.status(), 'data')[0].state === 'degraded');
  expect(await workload.differences()).toEqual([]);

  signalAll([parity], 'SIGSTOP');
  rmSync(parity.dataDir, { recursive: true });
  signalAll([parity], 'SIGKILL');
  await cluster.waitFor('the loss', async () =>
    (await cluster.status()).events.some(({ kind }) => kind === 'NodeEmpty'),
  );
  signalAll([data], 'SIGCONT');
  await cluster.waitForHealthy();
  await expectFlawless(cluster, workload);
});
