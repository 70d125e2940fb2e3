import { allSites, findNode, rivalsOf } from '../../../lib/cluster';
import { checkComesToRest } from '../../sim/checkers/balance';
import { runLargeCluster } from '../../sim/large-cluster';
import { onQuietCluster } from '../../sim/quiet';
import { expectAll, fill, keys } from './support';

test('unequal tables end up even in bytes and in writes, after growth, losses and added machines', async () => {
  const { nodes, bytes, writes } = await runLargeCluster(12);
  expect(nodes).toBe(12);
  // The largest buckets are half a node's share, and twelve nodes leave few places for them. A hundred must reach 1.25.
  expect(Math.max(bytes, writes)).toBeLessThanOrEqual(1.4);
});

test.each(['ordered', 'group'])('rivals of the scheme %s leave a shared machine when others are added', (scheme) =>
  onQuietCluster(
    { groupSize: scheme === 'group' ? 2 : 1, machines: 1, growth: { scheme } },
    async ({ world, client, healthy }) => {
      const machineOf = ({ node }) => findNode(world.state, node).machine;
      const exposed = () =>
        allSites(world.state).filter((site) =>
          rivalsOf(world.state, site).some(
            (it) => it !== site.placement && machineOf(it) === machineOf(site.placement),
          ),
        );
      await fill(client.table(), keys(15));
      await healthy();
      expect(exposed()).not.toEqual([]);
      Object.assign(world.shape, { machines: undefined, minNodes: world.wantedNodes + 2 });
      for (const name of world.coordinators) world.kill(name)();
      expect(await world.scheduler.until(() => exposed().length === 0, 30_000, 100)).toBe(true);
      await checkComesToRest(world);
      expect(exposed()).toEqual([]);
      await expectAll(client.table(), keys(15));
    },
  ),
);
