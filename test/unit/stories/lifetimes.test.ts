// Changing how long a record lives, without sending its value.
import { ConditionFailedError, InvalidInputError } from '../../../client';
import { MAX_VALUE_BYTES } from '../../../lib/limits';
import { BatchRequest, ExpireRequest, OperationKind, ResultCode } from '../../../lib/messages';
import { KeyValueRpc } from '../../../lib/rpc/services';
import { onQuietCluster } from '../../sim/quiet';
import { StockClient } from '../../sim/stock-client';
import { GATEWAY } from '../../sim/world';
import { siteOf } from './support';

const HOUR_MS = 3_600_000;
const key = Buffer.from('key');
const ask = (world, method, request) =>
  world.runtimeFor('client-stock').network.call(`${GATEWAY}:1`, method, request, { timeoutMs: 30_000 });

describe.each([
  ['rs', {}],
  ['group', { groupSize: 2, growth: { scheme: 'group' } }],
])('under %s', (_scheme, shape) => {
  test.each([true, false])(
    'a lifetime is shortened, extended and taken away, and outlasts its node (direct: %s)',
    (direct) =>
      onQuietCluster(shape, async ({ world, healthy }) => {
        const table = (await world.connect('client-1', { direct })).table();
        const names = ['shortened', 'extended', 'renewed', 'persistent', 'untouched'];
        await table.put('shortened', 'shortened');
        for (const name of names.slice(1)) await table.put(name, name, { ttlMs: 5000 });
        expect(await table.expire('shortened', 5000)).toBe(true);
        expect(await table.expire('extended', HOUR_MS)).toBe(true);
        expect(`${await table.get('renewed', { renewTtlMs: HOUR_MS })}`).toBe('renewed');
        expect([await table.persist('persistent'), await table.persist('persistent')]).toEqual([true, true]);
        for (const node of new Set(
          [0, 1].slice(0, shape.groupSize ?? 1).map((it) => siteOf(world, it).placement.node),
        )) {
          world.kill(node)();
          await world.scheduler.sleep(6000);
          await healthy();
        }
        const values = await Promise.all(names.map(async (name) => (await table.get(name))?.toString()));
        expect(values).toEqual([undefined, 'extended', 'renewed', 'persistent', undefined]);
        const minutes = await Promise.all(names.map(async (name) => Math.ceil((await table.ttlMs(name)) / 60_000)));
        expect(minutes).toEqual([Number.NaN, 60, 60, Infinity, Number.NaN]);

        const late = [
          table.expire('untouched', 1),
          table.persist('untouched'),
          table.get('untouched', { renewTtlMs: 1 }),
        ];
        expect([...(await Promise.all(late)), await table.count()]).toEqual([false, false, undefined, 3]);
      }),
  );

  test('a retry of a renewing read gives the value, even after a recovery, and renews nothing again', () =>
    onQuietCluster(shape, async ({ world, client, healthy }) => {
      const table = client.table();
      const value = Buffer.alloc(3000, Buffer.from([0xff, 0, 0x80]));
      await table.put(key, value);
      const requestId = new StockClient(world, 'client-renewing').newRequestId();
      const renew = () => ask(world, KeyValueRpc.getAndRenew, ExpireRequest.create({ key, ttlMs: HOUR_MS, requestId }));
      const first = await renew();
      expect(first).toMatchObject({ found: true, value, expiresAtMs: (await table.getRecord(key)).expiresAtMs });
      world.kill(siteOf(world, 0).placement.node)();
      await world.scheduler.sleep(6000);
      await healthy();
      expect(await renew()).toEqual(first);

      const { version } = await table.put(key, 'for good');
      expect(await renew()).toMatchObject({ value: Buffer.from('for good'), version, expiresAtMs: 0 });
      expect(await table.ttlMs(key)).toBe(Infinity);
    }));
});

test('the holder of a lock renews and releases it with one version, and a former holder cannot', () =>
  onQuietCluster({}, async ({ client }) => {
    const table = client.table();
    const { version: ifVersion } = await table.put('lock', 'mine', { ifAbsent: true, ttlMs: 1000 });
    expect(await table.expire('lock', HOUR_MS, { ifVersion })).toBe(true);
    expect(await table.getRecord('lock', { renewTtlMs: HOUR_MS })).toMatchObject({ version: ifVersion });
    expect(await table.delete('lock', { ifVersion })).toBe(true);
    await table.put('lock', 'theirs', { ifAbsent: true, ttlMs: 1000 });
    await expect(table.expire('lock', HOUR_MS, { ifVersion })).rejects.toThrow(ConditionFailedError);
    await expect(table.persist('lock', { ifVersion })).rejects.toThrow(ConditionFailedError);
    for (const ttlMs of [0, -1, 1.5, '5', undefined]) {
      await expect(table.expire('lock', ttlMs)).rejects.toThrow(InvalidInputError);
    }
    await expect(table.get('lock', { renewTtlMs: 0 })).rejects.toThrow(InvalidInputError);
    expect(await table.ttlMs('lock')).toBeLessThan(2000);
  }));

test('in a batch, a get of the same key does not stand for a renewing one, and the answer keeps to its limit', () =>
  onQuietCluster({ pageBytes: 32 * 1024 }, async ({ world, client }) => {
    const table = client.table();
    const value = Buffer.alloc(MAX_VALUE_BYTES, 0xfe);
    await table.put(key, value);
    const renewal = { kind: OperationKind.GET_AND_RENEW, key, ttlMs: HOUR_MS };
    const operations = [{ kind: OperationKind.GET, key }, ...Array(5).fill(renewal)];
    const { results } = await ask(world, KeyValueRpc.batch, BatchRequest.create({ operations }));
    const outcomes = results.map((result) => (result.value.equals(value) ? 'value' : ResultCode[result.code]));
    expect(outcomes.sort()).toEqual(['UNAVAILABLE', 'UNAVAILABLE', 'value', 'value', 'value', 'value']);
    expect(await table.ttlMs(key)).toBeLessThan(2 * HOUR_MS);
  }));

test('an ordered table refuses, by either route, and keeps the record as it was', () =>
  onQuietCluster({ groupSize: 1, growth: { scheme: 'ordered' } }, async ({ world, client }) => {
    await client.table().put(key, 'value', { ttlMs: HOUR_MS });
    const before = await client.table().getRecord(key);
    for (const direct of [true, false]) {
      const table = (await world.connect('client-1', { direct })).table();
      for (const call of [
        () => table.expire(key, 1),
        () => table.persist(key),
        () => table.get(key, { renewTtlMs: 1 }),
      ]) {
        await expect(call()).rejects.toThrow('an ordered table takes no lifetime changes');
      }
      expect(Math.round((await table.ttlMs(key)) / 60_000)).toBe(60);
    }
    expect(await client.table().getRecord(key)).toEqual(before);
  }));
