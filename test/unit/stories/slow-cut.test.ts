import { readCut } from '../../../lib/engine/replication/cut';
import { rangesOf } from '../../../lib/engine/storage';
import { DataBucketRpc } from '../../../lib/rpc/services';
import { hostedAt } from '../../sim/checkers/contents';
import { onQuietCluster } from '../../sim/quiet';
import { siteOf, storeOf } from './support';

test('parity can still be matched to slots that took ten seconds to arrive, while they were being written', () =>
  onQuietCluster({ coordinators: 1 }, async ({ world, client }) => {
    const table = client.table();
    await table.put('key', '0');
    const { host, site } = hostedAt(world, siteOf(world, 0));
    const call = async (peer, method, request) => {
      const response = await host.call(peer, method, request);
      for (let count = 1; method === DataBucketRpc.readSlots && count < 10; count++) {
        await table.put('key', `${count}`);
        await world.scheduler.sleep(1100);
      }
      return response;
    };
    const ranges = rangesOf([storeOf(world, 0).directory.nextUsed(0)]);
    const { data, parity } = site.group;
    const slowHost = { runtime: host.runtime, state: host.state, call };
    const cut = await readCut(slowHost, site, { ranges, data, parity, check: false });
    // The first parity of a group of one is a copy.
    expect(cut.data[0].slots.includes('key0')).toBe(true);
    expect(cut.parity).toEqual([cut.data[0].slots]);
  }));
