import { ConditionFailedError, InvalidInputError, NotFoundError, StatusCode, UnavailableError } from '../../client';
import { expectFlawless, expectVerified, signalAll, useHarness } from './harness';
import { addressing, bucketsOf, holderOf } from './inspect';
import { IS_RS, SCHEME, SCHEME_FLAGS } from './scheme';
import { bytesFor } from './workload';

const harness = useHarness(afterAll);
const MAX_VALUE_BYTES = 8 * 1024 * 1024;

let cluster;
beforeAll(async () => {
  cluster = await harness.start(`${SCHEME_FLAGS} --buckets-per-node 32`);
});

const run = async (command) => expect(await cluster.cli(command.split(' '))).toMatchObject({ code: 0, stderr: '' });
const failure = (call) => call.then(() => 'no error').catch((error) => error);

describe.each([
  ['straight to the buckets', true],
  ['through the gateway', false],
])('%s', (_, direct) => {
  let client;
  let table;
  beforeAll(async () => {
    client = await harness.connect(cluster, { direct });
    await client.admin.createTable(`direct-${direct}`, { scheme: SCHEME });
    table = client.table(`direct-${direct}`);
  });

  test('a record expires at its time, and a plain put clears the expiry', async () => {
    await table.put('kept', 'x', { ttlMs: 300 });
    await table.put('kept', 'y');
    const beforeMs = Date.now();
    await table.put('long', 'x', { ttlMs: 3_600_000 });
    const writtenMs = (await table.getRecord('long')).expiresAtMs - 3_600_000;
    expect([writtenMs >= beforeMs - 1, writtenMs <= Date.now() + 1]).toEqual([true, true]);
    await table.put('brief', 'x', { ttlMs: 300 });
    await cluster.waitFor('the record to expire', async () => (await table.get('brief')) === undefined);
    expect(Date.now() - beforeMs).toBeGreaterThanOrEqual(299);
    for await (const { key } of table.scan()) expect(`${key}`).not.toBe('brief');
    expect(await table.getRecord('kept')).toMatchObject({ value: Buffer.from('y'), expiresAtMs: 0 });
    await table.put('brief', 'again', { ifAbsent: true });
  });

  test('one of many conditional writes wins, and versions do not repeat after a delete', async () => {
    const race = async (condition) => {
      const calls = Array.from({ length: 20 }, (_, number) => table.put('contested', `${number}`, condition));
      const outcomes = await Promise.all(calls.map((call) => call.catch((error) => error)));
      expect(outcomes.filter((outcome) => outcome instanceof ConditionFailedError)).toHaveLength(19);
      const winner = outcomes.findIndex((outcome) => outcome.version);
      expect(`${await table.get('contested')}`).toBe(`${winner}`);
      return outcomes[winner].version;
    };
    const first = await race({ ifAbsent: true });
    const second = await race({ ifVersion: first });
    await expect(table.delete('contested', { ifVersion: first })).rejects.toMatchObject({ currentVersion: second });
    expect(await table.delete('contested', { ifVersion: second })).toBe(true);
    expect(await race({ ifAbsent: true })).toBeGreaterThan(second);
  });

  test('increments are atomic, and a bad one changes nothing', async () => {
    const values = await Promise.all(Array.from({ length: 300 }, () => table.increment('visits')));
    expect(values.sort((left, right) => left - right)).toEqual(Array.from({ length: 300 }, (_, at) => at + 1));
    expect(await table.increment('visits', -301)).toBe(-1);
    expect(await table.increment('big', 2n ** 63n - 1n)).toBe(2n ** 63n - 1n);
    await expect(table.increment('big')).rejects.toMatchObject({ code: StatusCode.OUT_OF_RANGE });
    await table.put('word', 'seven');
    await expect(table.increment('word')).rejects.toThrow(InvalidInputError);
    expect([`${await table.get('big')}`, `${await table.get('word')}`]).toEqual(['9223372036854775807', 'seven']);
  });

  test('keys and values hold any bytes, up to their limits and not past them', async () => {
    const key = bytesFor('key', 4096);
    const value = bytesFor('value', MAX_VALUE_BYTES);
    await table.put(key, value);
    await table.put(Buffer.of(0), '');
    await expect(table.put(key, Buffer.alloc(MAX_VALUE_BYTES + 1))).rejects.toThrow(InvalidInputError);
    await expect(table.put(Buffer.alloc(4097), 'x')).rejects.toThrow(InvalidInputError);
    await expect(table.put('', 'x')).rejects.toThrow(InvalidInputError);
    expect((await table.get(key)).equals(value)).toBe(true);
    expect(await table.get(Buffer.of(0))).toEqual(Buffer.alloc(0));
    const scanned = [];
    for await (const record of table.scan({ prefix: key })) scanned.push(record.value.equals(value));
    expect(scanned).toEqual([true]);
  });

  test('a call ends at its deadline or when aborted, and the client goes on', async () => {
    const aborted = await failure(table.put('never', 'x', { signal: AbortSignal.abort() }));
    const holder = holderOf(await cluster.waitForHealthy(), addressing(cluster.dir, table.name)('visits'), table.name);
    signalAll([holder], 'SIGSTOP');
    const [late, cancelled] = await Promise.all([
      failure(table.get('visits', { timeoutMs: 100 })),
      failure(table.get('visits', { signal: AbortSignal.timeout(50) })),
    ]);
    signalAll([holder], 'SIGCONT');
    expect(late).toBeInstanceOf(UnavailableError);
    expect([aborted, cancelled, late].map(({ code }) => StatusCode[code])).toEqual([
      'CANCELLED',
      'CANCELLED',
      'DEADLINE_EXCEEDED',
    ]);
    expect(await table.get('never')).toBeUndefined();
  });

  test('tables are apart, and one that is dropped and made again is empty', async () => {
    const other = client.table('other');
    await expect(other.get('shared')).rejects.toThrow(NotFoundError);
    await client.admin.createTable('other', { scheme: SCHEME });
    await Promise.all([table.put('shared', 'mine'), other.put('shared', 'theirs')]);
    expect([`${await table.get('shared')}`, `${await other.get('shared')}`]).toEqual(['mine', 'theirs']);
    await client.admin.dropTable('other');
    await client.admin.createTable('other', { scheme: SCHEME });
    expect(await other.get('shared')).toBeUndefined();
    await client.admin.dropTable('other');
    expect(`${await table.get('shared')}`).toBe('mine');
  });
});

if (IS_RS) {
  test('parity 0 grows, and `table alter` raises and lowers it under writes', async () => {
    await run('table create plain --parity 0 --group-size 2 --bucket-records 100');
    const workload = await harness.load(cluster, { table: 'plain' });
    const settled = (parity) =>
      cluster.waitFor(`two groups with parity ${parity}`, async () => {
        const status = await cluster.status();
        const [data, rows] = (['data', 'parity'] as const).map((kind) => bucketsOf(status, kind, 'plain').length);
        return status.healthy && data === 4 && rows === 2 * parity;
      });
    await workload.fill(290);
    await settled(0);
    await run('table alter plain --parity 2');
    await settled(2);
    await expectVerified(cluster);
    await run('table alter plain --parity 1');
    await settled(1);
    await expectFlawless(cluster, workload);
  });
} else {
  test('any parity but 1 is refused, and changes nothing', async () => {
    const before = await cluster.client.admin.listTables();
    for (const command of ['table alter default --parity 2', `table create plain --scheme ${SCHEME} --parity 0`]) {
      expect(await cluster.cli(command.split(' '))).toMatchObject({ code: 2, stderr: expect.stringMatching(/parity/) });
    }
    expect(await cluster.client.admin.listTables()).toEqual(before);
  });
}

test('a mirrored table, written through the gateway, survives a kill with its TTLs and an 8 MiB value', async () => {
  await run(`table create mirror --scheme ${SCHEME} --group-size 1 --bucket-records 100`);
  await run(`table create large --scheme ${SCHEME} --group-size 1`);
  const workload = await harness.load(cluster, { table: 'mirror', direct: false });
  const large = workload.client.table('large');
  await large.put('key', bytesFor('large', MAX_VALUE_BYTES), { ttlMs: 3_600_000 });
  const { value, ...stamp } = await large.getRecord('key');
  await workload.fill(250);
  for (const name of ['mirror', 'large']) {
    const before = await cluster.waitForHealthy();
    if (IS_RS) expect(bucketsOf(before, 'parity', name)).toHaveLength(bucketsOf(before, 'data', name).length);
    signalAll([holderOf(before, 0, name)], 'SIGKILL');
    await cluster.waitFor('a rebuild', async () => (await cluster.status()).recoveries > before.recoveries);
  }
  await workload.progress();
  const { value: rebuilt, ...rebuiltStamp } = await large.getRecord('key');
  expect([rebuilt.equals(value), rebuiltStamp]).toEqual([true, stamp]);
  await expectFlawless(cluster, workload);
});
