// Moments of the protocols that real processes pass through too quickly to be caught in.
import { operationOf } from '../../../client/table';
import { bucketOf } from '../../../lib/addressing';
import { addressOf } from '../../../lib/cluster';
import { StatusCode } from '../../../lib/errors';
import { placementHash } from '../../../lib/hash';
import { Fault, OperationKind, Phase, ResultCode, SplitPhase } from '../../../lib/messages';
import { DataBucketRpc, DirectRpc, KeyValueRpc } from '../../../lib/rpc/services';
import { onQuietCluster } from '../../sim/quiet';
import { countSplitMessages } from '../../sim/split-messages';
import { damageRecord, expectAll, fill, keys, siteOf, storeOf, tap } from './support';

const homeOf = (world, key) =>
  bucketOf(placementHash(Buffer.from(key), world.state.tables[0].hashSeed), world.state.tables[0]);

function executeAt(world, bucket, operations) {
  const { placement, table } = siteOf(world, bucket);
  const name = { clusterId: world.state.clusterId, tableId: table.id, bucket, epoch: placement.epoch };
  const answer = { results: [], adjustments: [] };
  return new Promise((resolve, reject) => {
    const message = ({ results, adjustments }) => {
      answer.results.push(...results);
      answer.adjustments.push(...adjustments);
      if (answer.results.length === operations.length) resolve(answer);
    };
    world
      .runtimeFor('client-raw')
      .network.open(addressOf(world.state, placement), DirectRpc.execute, { message, end: reject })
      .send({ batches: [{ bucket: name, operations, clientId: '', settledBelow: 0, imageBuckets: 1, treeNode: 0 }] });
  });
}

test('a key sent to any bucket at all is found within two hops', () =>
  onQuietCluster({ groupSize: 1, bucketsPerNode: 1, maxNodes: 12, spares: 0 }, async ({ world, client, healthy }) => {
    const names = keys(130);
    await fill(client.table(), names);
    const { splitPointer, buckets } = (await healthy()).tables[0];
    expect(splitPointer).toBeGreaterThan(0);
    const forwards = tap(world, DataBucketRpc.forward);
    for (const { index } of buckets.filter(({ kind }) => kind === 'data')) {
      const gets = names.map((key, tag) => ({ ...operationOf(OperationKind.GET, key), tag }));
      const { results, adjustments } = await executeAt(world, index, gets);
      for (const { tag, value } of results) expect(String(value)).toBe(`value of ${names[tag]}`);
      expect(adjustments).toMatchObject([{ bucket: index }]);
    }
    expect(new Set(forwards.flatMap(({ hops }) => hops ?? []))).toEqual(new Set([1, 2]));
  }));

test("a client's image catches up by adjustments, and then nothing is forwarded", () =>
  onQuietCluster({}, async ({ world, client, healthy }) => {
    await client.table().get('first');
    await fill((await world.connect('client-other', {})).table(), keys(200));
    await healthy();
    const forwards = tap(world, DataBucketRpc.forward);
    for (const key of keys(200)) await client.table().get(key);
    expect(forwards.length).toBeGreaterThan(0);
    forwards.length = 0;
    await expectAll(client.table(), keys(200));
    expect(forwards).toEqual([]);
  }));

test('a write under the id of another key, or dated in seconds, is refused; an increment may set an expiry', () =>
  onQuietCluster({ coordinators: 1 }, async ({ world, client }) => {
    const { network, clock } = world.runtimeFor('client-stock');
    const increment = (key, firstSentMs) => {
      const requestId = { clientId: 'stock', sequence: 1, firstSentMs };
      const request = { table: '', key: Buffer.from(key), amount: '1', ttlMs: 60_000, requestId };
      return network.call('gateway-0:1', KeyValueRpc.increment, request, { timeoutMs: 5000 });
    };
    await expect(increment('first', Math.floor(clock.wallMs() / 1000))).rejects.toThrow('in milliseconds');
    await increment('first', clock.wallMs());
    await expect(increment('second', clock.wallMs())).rejects.toThrow('another key had this id');
    expect((await client.table().getRecord('first')).expiresAtMs).toBeGreaterThan(clock.wallMs());
  }));

test('a lost bucket takes reads and writes while it is being rebuilt', () =>
  onQuietCluster({ bucketRecords: 5000, pageBytes: 64, latencyMs: 20 }, async ({ world, client, healthy }) => {
    const table = client.table();
    await fill(table, keys(3000));
    const restart = world.kill(siteOf(world, 0).placement.node);
    await table.put('key-2999', 'changed');
    await table.put('new', 'added');
    expect(String(await table.get('key-2998'))).toBe('value of key-2998');
    expect(siteOf(world, 0).placement.phase).toBe(Phase.BUILDING);
    expect(storeOf(world, 0).missingCount).toBeGreaterThan(1000);
    restart();
    await healthy();
    await expectAll(table, keys(2999));
    expect([await table.get('key-2999'), await table.get('new')].map(String)).toEqual(['changed', 'added']);
  }));

test('keys stay available when every coordinator dies in the middle of a split', () =>
  onQuietCluster({ latencyMs: 4 }, async ({ world, client, healthy }) => {
    await fill(client.table(), keys(21));
    await world.scheduler.until(() => world.state.tables[0].splits[0]?.phase === SplitPhase.COPYING, 5000, 1);
    await world.scheduler.sleep(10);
    const restarts = world.coordinators.map((name) => world.kill(name));
    await world.scheduler.sleep(5000);
    expect(world.state.splits).toBe(0);
    expect(storeOf(world, 1).directory.records).toBeGreaterThan(0);
    await fill(client.table(), keys(20, 21));
    await expectAll(client.table(), keys(41));
    for (const restart of restarts) restart();
    expect((await healthy()).splits).toBeGreaterThan(0);
    await expectAll(client.table(), keys(41));
  }));

test('a request id gives the first outcome again after a split and a rebuild, and later an error', () =>
  onQuietCluster({}, async ({ world, client, healthy }) => {
    const { network, clock } = world.runtimeFor('client-stock');
    const firstSentMs = clock.wallMs();
    const counters = keys(8).map((key) => `counter of ${key}`);
    const increment = (key, index) => {
      const requestId = { clientId: 'stock', sequence: index + 1, firstSentMs };
      const request = { table: '', key: Buffer.from(key), amount: '5', ttlMs: 0, requestId };
      return network.call('gateway-0:1', KeyValueRpc.increment, request, { timeoutMs: 10_000 });
    };
    const first = await Promise.all(counters.map(increment));
    await fill(client.table(), keys(60));
    await healthy();
    expect(counters.some((key) => homeOf(world, key) !== 0)).toBe(true);
    world.kill(siteOf(world, homeOf(world, counters[0])).placement.node)();
    expect(await Promise.all(counters.map(increment))).toEqual(first);

    await world.scheduler.sleep(135_000);
    await expect(increment(counters[0], 0)).rejects.toMatchObject({ code: StatusCode.UNKNOWN });
    expect(String(await client.table().get(counters[0]))).toBe('5');
  }));

describe('a record that fails its checksum', () => {
  test('is read from parity', () =>
    onQuietCluster({}, async ({ world, client }) => {
      await fill(client.table(), keys(10));
      await expectAll(client.table(), [damageRecord(storeOf(world, 0))]);
    }));

  test('is repaired by the scrub before anybody reads it', () =>
    onQuietCluster({}, async ({ world, client }) => {
      await fill(client.table(), keys(10));
      const store = storeOf(world, 0);
      const key = damageRecord(store);
      await world.scheduler.sleep(10_000);
      expect(store.recordAt(store.directory.nextUsed(0)).key.toString()).toBe(key);
    }));

  test('is an error without parity, does not stop parity being added, and goes when the loss is accepted', () =>
    onQuietCluster({ parity: 0 }, async ({ world, client, healthy }) => {
      await fill(client.table(), keys(10));
      const key = damageRecord(storeOf(world, 0));
      await expect(client.table().get(key)).rejects.toMatchObject({ code: StatusCode.DATA_LOSS });
      await client.admin.alterTable('default', { parity: 1 });
      const isBuilt = () => siteOf(world, 0).group.parity[0]?.phase === Phase.COMPLETE;
      expect(await world.scheduler.until(isBuilt, 5000)).toBe(true);
      await expect(client.table().get(key)).rejects.toMatchObject({ code: StatusCode.DATA_LOSS });
      await client.admin.acceptLoss({});
      await healthy();
      expect(await client.table().get(key)).toBeUndefined();
      await expectAll(
        client.table(),
        keys(10).filter((other) => other !== key),
      );
    }));
});

describe('at its memory budget', () => {
  const shape = { bucketRecords: 100_000, groupSize: 1, bucketsPerNode: 1, spares: 0, memoryBudgetBytes: 20_000 };
  const fillUntilRefused = async (table, most) => {
    for (const [count, key] of keys(most).entries()) {
      const error = await fill(table, [key]).then(
        () => undefined,
        (caught) => caught,
      );
      if (error) return { count, error };
    }
    return { count: most };
  };

  test('a node with no room to grow refuses what grows, and serves the rest', () =>
    onQuietCluster({ ...shape, maxNodes: 2 }, async ({ world, client }) => {
      const table = client.table();
      const { count, error } = await fillUntilRefused(table, 1000);
      expect(error).toMatchObject({ code: StatusCode.RESOURCE_EXHAUSTED, message: expect.stringContaining('budget') });
      expect(await table.get(`key-${count}`)).toBeUndefined();
      await fill(table, keys(5));
      await expectAll(table, keys(count));
      await Promise.all(keys(100).map((key) => table.delete(key)));
      await world.scheduler.sleep(1000);
      await fill(table, [`key-${count}`]);
    }));

  test('a table with room to grow splits before its buckets reach their capacity', () =>
    onQuietCluster({ ...shape, maxNodes: 16 }, async ({ client, healthy }) => {
      expect(await fillUntilRefused(client.table(), 600)).toEqual({ count: 600 });
      expect((await healthy()).splits).toBeGreaterThan(1);
    }));
});

test('a stalled parity bucket leaves the data bucket a bounded backlog, and no write is lost', () =>
  onQuietCluster({ bucketRecords: 1000, pageBytes: 32_768 }, async ({ world, client }) => {
    const value = Buffer.alloc(1024 * 1024, 7);
    const clients = await Promise.all([1, 2, 3].map((number) => world.connect(`client-${number}`, {})));
    const { process } = world.running.get(siteOf(world, 0).group.parity[0].node);
    process.pause();
    const writes = keys(45).map((key, index) => clients[index % 3].table().put(key, value));
    await world.scheduler.sleep(1500);
    expect(storeOf(world, 0).directory.records).toBeGreaterThan(0);
    expect(storeOf(world, 0).directory.records).toBeLessThanOrEqual(17);
    process.resume();
    await Promise.all(writes);
    expect(storeOf(world, 0).directory.records).toBe(45);
    expect((await client.table().get('key-44')).equals(value)).toBe(true);
  }));

test('a write without an id is refused on the direct path', () =>
  onQuietCluster({}, async ({ world }) => {
    const { results } = await executeAt(world, 0, [operationOf(OperationKind.PUT, 'key')]);
    expect(results).toMatchObject([{ code: ResultCode.INVALID }]);
  }));

test('a split takes three decisions, each of them one command and one exchange of votes', async () => {
  expect(await countSplitMessages(1)).toMatchObject({ decisions: 3, votes: 0, commands: 3 });
  expect(await countSplitMessages(3)).toMatchObject({ decisions: 3, votes: 6, commands: 3 });
  expect(await countSplitMessages(3, Fault.WRONG_ONCE)).toMatchObject({ decisions: 3, votes: 8, commands: 3 });
});

test('a bucket that is stuck under many writes does not hold up another on its node', () =>
  onQuietCluster({ maxNodes: 2, spares: 0 }, async ({ world, client, healthy }) => {
    await client.admin.createTable('plain', { parity: 0 });
    await fill(client.table('plain'), keys(1));
    await healthy();
    const [mirrored, plain] = world.state.tables.map(({ groups }) => groups[0]);
    expect(plain.data[0].node).toBe(mirrored.data[0].node);
    for (const name of [...world.coordinators, mirrored.parity[0].node]) world.kill(name);
    const stuck = Promise.allSettled(keys(4500).map((key) => client.table().put(key, '', { timeoutMs: 3000 })));
    await world.scheduler.sleep(2300);
    for (let read = 0; read < 5; read++) {
      await client.table('plain').get('key-0', { timeoutMs: 100 });
      await world.scheduler.sleep(100);
    }
    expect((await stuck).every(({ reason }) => reason.code === StatusCode.UNAVAILABLE)).toBe(true);
  }));

test('a scan that is not read stops asking for slices', () =>
  onQuietCluster({ pageBytes: 32_768 }, async ({ world, client, healthy }) => {
    await fill(client.table(), keys(250));
    expect((await healthy()).splits).toBeGreaterThan(10);
    const messages = tap(world, DirectRpc.scanBucket);
    const scan = client.table().scan();
    await scan.next();
    await world.scheduler.sleep(20_000);
    expect(messages.filter(({ records }) => records)).toHaveLength(2);
    let count = 1;
    for await (const _ of scan) count++;
    expect(count).toBe(250);
  }));
