// What the client does with options that no compiler has checked.
import { connect, InvalidInputError } from '../../../client';
import { onQuietCluster } from '../../sim/quiet';

const all = async (iterable) => {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
};

const REFUSED = [
  [({ table }) => table.put('lock', 'b', { NX: true, EX: 5 }), 'put has no option NX; use ifAbsent'],
  [({ table }) => table.put('lock', 'b', { EX: 5 }), 'use ttlMs, in milliseconds'],
  [({ table }) => table.put('lock', 'b', { ttl: 1000 }), 'use ttlMs'],
  [({ table }) => table.put('lock', 'b', { expiration: { type: 'EX', value: 5 } }), 'use ttlMs'],
  [({ table }) => table.put('lock', 'b', { if_absent: true }), 'use ifAbsent'],
  [({ table }) => table.put('lock', 'b', { ifAbsent: 'yes' }), 'ifAbsent must be a boolean'],
  [({ table }) => table.put('lock', 'b', { overwrite: false }), 'ifAbsent and ifVersion'],
  [({ table }) => table.put('lock', 'b', { KEEPTTL: true }), 'replaces the expiry'],
  [({ table }) => table.put('lock', 'b', { table: 'other' }), 'client.table(name)'],
  [({ table }) => table.put('lock', 'b', 'EX', 5), 'not "EX"; its options are ttlMs, ifAbsent, ifVersion'],
  [({ table }) => table.put('lock', 'b', 60), 'object of options'],
  [({ table }) => table.put('lock', 'b', ['NX']), 'object of options'],
  [({ table }) => table.put('lock', 'b', () => {}), 'object of options'],
  [({ table }) => table.get('lock', { EX: 5 }), 'use renewTtlMs'],
  [({ table }) => table.get('lock', { timeoutMs: '500' }), 'timeoutMs must be a number'],
  [({ table }) => table.getRecord('lock', { ttlMs: 5 }), 'use renewTtlMs'],
  [({ table }) => table.ttlMs('lock', { timeout: 5 }), 'use timeoutMs'],
  [({ table }) => table.delete('lock', 'another key'), 'object of options'],
  [({ table }) => table.deleteRecord('lock', { version: 99 }), 'use ifVersion'],
  [({ table }) => table.increment('count', 1, { ifAbsent: true }), 'only put takes ifAbsent'],
  [({ table }) => table.increment('count', 1, { ttl: 5 }), 'use ttlMs'],
  [({ table }) => table.expire('lock', 5, 'NX'), 'object of options'],
  [({ table }) => table.persist('lock', { cas: 99 }), 'use ifVersion'],
  [
    ({ table }) => table.restore({ key: 'new', value: '', version: 1, expiresAtMs: 0 }, { ttlMs: 5 }),
    'no option ttlMs',
  ],
  [({ table }) => all(table.scan({ MATCH: 'user:*' })), 'use prefix'],
  [({ table }) => all(table.scan('user:')), 'object of options'],
  [({ table }) => all(table.scan({ reverse: 1 })), 'reverse must be a boolean'],
  [({ table }) => table.count({ gte: 'a' }), 'use from'],
  [({ table }) => table.floor('a', { filter: 'true' }), 'use where'],
  [({ table }) => table.ceiling('a', { limit: 2 }), 'no option limit'],
  [({ admin }) => admin.createTable('new', { replicas: 3 }), 'use parity'],
  [({ admin }) => admin.createTable('new', { bucket_records: 3 }), 'use bucketRecords'],
  [({ admin }) => admin.createTable('new', {}, { timeout: 3 }), 'use timeoutMs'],
  [({ admin }) => admin.alterTable('default', { parity: 2, groupSize: 8 }), 'only parity, not groupSize'],
  [({ admin }) => admin.dropTable('default', { dryRun: true }), 'no option dryRun'],
  [({ admin }) => all(admin.verify({ fix: true })), 'use repair'],
  [({ admin }) => admin.acceptLoss('other'), 'object of options'],
];

test('options that ask for what would not be done are refused, with our name for it, and nothing changes', () =>
  onQuietCluster({}, async ({ client }) => {
    const { admin } = client;
    const table = client.table();
    await table.put('lock', 'a');
    const before = [await all(table.scan()), await admin.listTables()];
    for (const [call, advice] of REFUSED) {
      const error = await call({ table, admin }).catch((error) => error);
      expect([`${call}`, error instanceof InvalidInputError, error?.message]).toEqual([
        `${call}`,
        true,
        expect.stringContaining(advice),
      ]);
    }
    expect([await all(table.scan()), await admin.listTables()]).toEqual(before);
  }));

test.each([
  [{ password: 'secret' }, 'use token'],
  [{ ssl: true }, 'use tls'],
  [{ db: 2 }, 'client.table(name)'],
  [{ direct: 'false' }, 'direct must be a boolean'],
  [{ tls: { servername: 'a' } }, 'use serverName'],
])('connect refuses %j before it dials', (options, advice) => expect(connect([], options)).rejects.toThrow(advice));

test('another unknown key warns once, and what asks for nothing passes in silence', () =>
  onQuietCluster({}, async ({ client }) => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const table = client.table();
    for (const value of ['a', 'b']) await table.put('key', value, { traceId: value });
    await table.put('key', 'c', { NX: false, EX: undefined, overwrite: true });
    expect(await table.count({ keysOnly: true })).toBe(1);
    const [{ options }] = await client.admin.listTables();
    expect(await client.admin.alterTable('default', { ...options, parity: 2 })).toMatchObject({
      options: { parity: 2 },
    });
    expect(`${await table.get('key', null)}`).toBe('c');
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/put ignores .*"traceId".*ttlMs/), expect.anything()]]);
    warn.mockRestore();
  }));
