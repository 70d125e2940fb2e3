import { onQuietCluster } from '../../sim/quiet';
import { expectAll, fill, keys } from './support';

const cutFromNodes = (world, client) =>
  world.fabric.cut((from, to) => [from, to].includes(client) && [from, to].some((it) => it.startsWith('node-')));

test('a client that can reach no node goes through the gateway, and straight again once it can', () =>
  onQuietCluster({}, async ({ world }) => {
    const heal = cutFromNodes(world, 'client-outside');
    const client = await world.connect('client-outside', {});
    const table = client.table();
    await fill(table, keys(60));
    let scanned = 0;
    for await (const _ of table.scan()) scanned++;
    expect([scanned, client.isDirect]).toEqual([60, false]);

    heal();
    expect(await world.scheduler.until(() => table.get('key-0').then(() => client.isDirect), 70_000, 500)).toBe(true);
    world.kill('gateway-0');
    await expectAll(table, keys(60));
  }));

test('a scan can be the first call of such a client, and `direct: true` does not fall back', () =>
  onQuietCluster({}, async ({ world, client }) => {
    await fill(client.table(), keys(3));
    cutFromNodes(world, 'client-outside');
    const found = [];
    for await (const { key } of (await world.connect('client-outside', {})).table().scan()) found.push(`${key}`);
    expect(found.sort()).toEqual(keys(3));
    const strict = await world.connect('client-outside', { direct: true });
    await expect(strict.table().get('key-0')).rejects.toThrow('does not answer');
  }));

test('a write whose answer is lost with the route is not applied again by the gateway', () =>
  onQuietCluster({}, async ({ world }) => {
    const client = await world.connect('client-moving', {});
    expect(await client.table().increment('count')).toBe(1);
    world.fabric.cut((from, to) => from.startsWith('node-') && to === 'client-moving');
    expect([await client.table().increment('count'), client.isDirect]).toEqual([2, false]);
  }));

test('a write to an ordered table that is under way when the route is lost goes on through the gateway', () =>
  onQuietCluster({ groupSize: 1, growth: { scheme: 'ordered' } }, async ({ world }) => {
    const client = await world.connect('client-moving', {});
    await client.table().put('key', 'first');
    cutFromNodes(world, 'client-moving');
    const { copies } = await client.table().put('key', 'second');
    expect([copies, client.isDirect, `${await client.table().get('key')}`]).toEqual([2, false, 'second']);
  }));
