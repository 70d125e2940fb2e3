import { useHarness } from '../cluster/harness';
import { metric, withRole } from '../cluster/inspect';
import { MachineFaults } from './machine-faults';
import { createTables, expectNothingLost, FLAGS, holdingsOf, loadTables, waitForProblem } from './three-tables';

const harness = useHarness();

test('a node whose disk never answers is replaced, whatever it holds, and says why', async () => {
  const faults = new MachineFaults(harness.directory());
  const cluster = await harness.start(FLAGS, harness.directory(), faults.env);
  await createTables(cluster);
  const workloads = await loadTables(harness, cluster, 40);
  let untried = ['default parity', 'default data', 'grouped parity', 'grouped data', 'ordered data'];
  while (untried.length > 0) {
    const status = await cluster.waitForHealthy();
    const triesOf = ({ id }) => holdingsOf(status, id).filter((it) => untried.includes(it));
    const [victim] = withRole(status, 'bucket').sort((left, right) => triesOf(right).length - triesOf(left).length);
    faults.hangDisks(victim.id);
    await waitForProblem(cluster, new RegExp(`^${victim.id} cannot write to its disk: .* has not returned`));
    const readiness = await fetch(victim.metricsUrl.replace('/metrics', '/readyz'));
    expect([readiness.status, await readiness.text()]).toEqual([503, expect.stringContaining('its disk fails')]);
    expect(await metric(victim, 'lhstar_disk_failing')).toBe(1);

    await Promise.all(workloads.map((workload) => workload.progress()));
    expect(holdingsOf(await cluster.waitForHealthy(), victim.id)).toEqual([]);
    faults.heal();
    await cluster.waitFor('its disk to work', async () => (await metric(victim, 'lhstar_disk_failing')) === 0);
    const tried = triesOf(victim);
    untried = untried.filter((it) => !tried.includes(it));
  }
  await expectNothingLost(harness, cluster, workloads);
}, 240_000);
