import { rmSync } from 'node:fs';
import type { Cluster } from '../support/cluster';
import { signal } from '../support/processes';
import { waitForHealthy } from './checks';
import { dataBucketsOf, TABLES } from './tables';
import type { Traffic } from './traffic';

/** Destroys nodes with their disks, each after the last has been made good, until every table has lost data. */
export async function loseDataOfEveryTable(cluster: Cluster, traffic: Traffic): Promise<void> {
  traffic.allowForLostCopy();
  for (let spared = TABLES; spared.length > 0; ) {
    const status = await waitForHealthy(cluster.client);
    const tablesOn = ({ id }) => spared.filter((it) => dataBucketsOf(status, it).some(({ node }) => node === id));
    const [victim] = status.nodes.toSorted((left, right) => tablesOn(right).length - tablesOn(left).length);
    // Paused first, or `up` could start it again while its files are still being removed.
    signal(victim.pid, 'SIGSTOP');
    rmSync(victim.dataDir, { recursive: true, maxRetries: 3 });
    signal(victim.pid, 'SIGKILL');
    await cluster.waitFor(`the buckets of ${victim.id} to be rebuilt`, async () => {
      const { healthy, recoveries } = await cluster.status();
      return healthy && recoveries > status.recoveries;
    });
    const hit = tablesOn(victim);
    spared = spared.filter((table) => !hit.includes(table));
  }
}
