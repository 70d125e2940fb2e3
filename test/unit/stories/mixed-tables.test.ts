import { onQuietCluster } from '../../sim/quiet';
import { fill, keys, siteOf } from './support';

const TWO_NODES = { groupSize: 1, coordinators: 1, spares: 0, maxNodes: 2, bucketRecords: 1e6, ignoresFailures: true };

test('writes that wait in a hash table do not hold up an ordered table on the same node', () =>
  onQuietCluster(TWO_NODES, async ({ world, client, healthy }) => {
    await client.admin.createTable('ordered', { scheme: 'ordered' });
    await healthy();
    const [hashed, ordered] = [client.table(), client.table('ordered')];
    await Promise.all([hashed.put('key', 'first'), ordered.put('key', 'first')]);

    // Without its parity the hash bucket answers no write, and these are more than a session has in flight.
    const { node } = siteOf(world, 0).placement;
    const heal = world.fabric.cut((from, to) => from === node && to.startsWith('node-'));
    const written = jest.fn();
    const waiting = fill(hashed, keys(5000)).then(written);
    await world.scheduler.sleep(200);
    expect(await ordered.put('key', 'second')).toMatchObject({ copies: 2 });
    expect(written).not.toHaveBeenCalled();
    heal();
    await waiting;
  }));
