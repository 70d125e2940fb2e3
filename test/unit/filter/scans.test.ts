// Filters, counts and limits on a simulated cluster. The simulator's own scanner takes them through its faults.
import { InvalidInputError } from '../../../client';
import { checkUnderstood } from '../../../client/errors';
import { addressOf } from '../../../lib/cluster';
import { FilterTurns } from '../../../lib/engine/filter-turns';
import { StatusCode } from '../../../lib/errors';
import { indexHash } from '../../../lib/hash';
import { ScanBucketRequest, ScanRequest, ScanResponse } from '../../../lib/messages';
import { DirectRpc } from '../../../lib/rpc/services';
import { Scope } from '../../../lib/runtime/scope';
import { Oracle } from '../../sim/checkers/oracle';
import { onQuietCluster } from '../../sim/quiet';
import { siteOf, tap } from '../stories/support';

const ONE_BUCKET = { coordinators: 1, bucketRecords: 1000, pageBytes: 65_536 };
const upTo = (count) => Array.from({ length: count }, (_, index) => index);
const fill = (table, count) => Promise.all(upTo(count).map((n) => table.put(`n:${n}`, JSON.stringify({ n }))));
const answers = (messages) => messages.filter((message) => 'records' in message);

async function keysOf(scan) {
  const keys = [];
  for await (const { key } of scan) keys.push(`${key}`);
  return keys.sort();
}

test.each([true, false])('the buckets filter, count and stop at a limit (direct: %s)', (direct) =>
  onQuietCluster({ coordinators: 1 }, async ({ world, healthy }) => {
    const table = (await world.connect('client-1', { direct })).table();
    await Promise.all([fill(table, 60), table.put('other', '{"n":0}'), table.put('n:a', 'a'), table.put('n:b', '{}')]);
    expect((await healthy()).splits).toBeGreaterThan(1);
    const onUndecided = jest.fn();
    const query = { prefix: 'n:', where: 'value.n % 20 == 0', onUndecided };
    const messages = tap(world, DirectRpc.scanBucket);
    const moved = () => answers(messages.splice(0)).flatMap(({ records }) => records).length;

    expect(await keysOf(table.scan(query))).toEqual(['n:0', 'n:20', 'n:40']);
    expect(moved()).toBe(3);
    expect([await table.count(query), await table.count(), await table.count({ limit: 7 })]).toEqual([3, 63, 7]);
    expect(await table.count({ where: 'false', onUndecided })).toBe(0);
    expect(moved()).toBe(0);
    const undecided = { count: 2, example: expect.stringMatching(/^key "n:[ab]": /) };
    expect(onUndecided.mock.calls).toEqual([[undecided], [undecided]]);

    expect(await keysOf(table.scan({ ...query, limit: 4 }))).toHaveLength(3);
    moved();
    expect(await keysOf(table.scan({ limit: 1 }))).toHaveLength(1);
    await world.scheduler.sleep(1000);
    // One from each of the two buckets that a scan starts with.
    expect(moved()).toBeLessThanOrEqual(2);

    const wrong = [{ where: '' }, { where: () => true }, { limit: 0 }, { limit: 1.5 }];
    for (const options of wrong) await expect(table.count(options)).rejects.toBeInstanceOf(InvalidInputError);
    expect(messages).toEqual([]);
    // Only the buckets know the language, so that a client needs no CEL library.
    const refusal = { name: 'InvalidInputError', message: expect.stringContaining('unknown name n') };
    await expect(table.count({ where: 'n > 1' })).rejects.toMatchObject(refusal);
  }),
);

test('a slice ends after so much work, and a record that takes too much fails the scan', () =>
  onQuietCluster(ONE_BUCKET, async ({ world, client }) => {
    const table = client.table();
    await Promise.all(upTo(12).map((n) => table.put(`n:${n}`, JSON.stringify('a'.repeat(20_000)))));
    const messages = tap(world, DirectRpc.scanBucket);
    expect(await table.count({ where: 'size(value) > 0' })).toBe(12);
    expect(answers(messages).map(({ count }) => count)).toEqual([9, 3]);

    const costly = 'value.matches("(a?){100}b")';
    await expect(table.count({ where: `key == "n:7" && ${costly}` })).rejects.toThrow(/steps for key "n:7"/);

    const { placement, table: state } = siteOf(world, 0);
    const bucket = { clusterId: world.state.clusterId, tableId: state.id, bucket: 0, epoch: placement.epoch };
    const request = ScanBucketRequest.create({ bucket, where: 'value >' });
    const { network } = world.runtimeFor('client-raw');
    await expect(
      network.call(addressOf(world.state, placement), DirectRpc.scanBucket, request, { timeoutMs: 1000 }),
    ).rejects.toMatchObject({ code: StatusCode.INVALID_ARGUMENT });
  }));

test('keys with one hash stay in one slice, unless that would take too much work', () =>
  onQuietCluster(ONE_BUCKET, async ({ world, client }) => {
    const table = client.table();
    const seen = new Map();
    let twins;
    for (let n = 0; twins === undefined; n++) {
      const hash = indexHash(Buffer.from(`twin:${n}`), world.state.tables[0].hashSeed);
      if (seen.has(hash)) twins = [seen.get(hash), `twin:${n}`];
      seen.set(hash, `twin:${n}`);
    }
    await Promise.all(twins.map((key) => table.put(key, 'a'.repeat(10_000))));
    const taking = (stepsPerCharacter) => ({ where: `!text.matches("b{${stepsPerCharacter}}")` });
    expect(await table.count(taking(30))).toBe(2);
    expect(await keysOf(table.scan({ limit: 1 }))).toHaveLength(1);
    await expect(table.count(taking(150))).rejects.toThrow('share a hash');
  }));

test('a node filters one slice at a time, rests in between, and refuses those that wait too long', async () => {
  jest.useFakeTimers();
  let workedMs = 0;
  const clock = {
    nowMs: () => Date.now() + workedMs,
    after(delayMs, action) {
      const timer = setTimeout(action, delayMs);
      return { cancel: () => clearTimeout(timer) };
    },
  };
  const turns = new FilterTurns(clock);
  const scopes = upTo(24).map(() => new Scope(clock, 'the bucket has left'));
  const startMs = Date.now();
  const work = (n) => {
    workedMs += 220;
    if (n === 2) throw new Error('too many steps');
    return Date.now() - startMs;
  };
  const outcomes = Promise.all(
    scopes.map((scope, n) => turns.run(scope, () => work(n)).catch(({ message }) => message)),
  );
  scopes[1].close();
  await jest.runAllTimersAsync();
  jest.useRealTimers();
  const busy = "the node is busy with other scans' filters";
  const rested = upTo(17).map((n) => 110 * (n + 2));
  expect(await outcomes).toEqual([0, 'the bucket has left', 'too many steps', ...rested, busy, busy, busy, busy]);
});

test('the answer of a server that has ignored the filter is not taken', () => {
  const page = ScanResponse.create({ records: [{}] });
  checkUnderstood(ScanRequest.create(), page);
  expect(() => checkUnderstood(ScanRequest.create({ where: 'false' }), page)).toThrow('too old');
});

test("the simulator's oracle rejects wrong counts and wrongly filtered scans", () => {
  const oracle = new Oracle();
  const [a, b, c] = ['a', 'b', 'c'].map((key) => ({ key: Buffer.from(key), value: Buffer.from(key), version: 1 }));
  for (const key of ['a', 'b', 'c', 'unanswered']) oracle.permanentValues.set(key, key);
  for (const key of ['a', 'b', 'c']) oracle.permanentSinceMs.set(key, 0);
  const question = { matches: (value) => value !== 'c', limit: Infinity };
  for (const count of [2, 3]) oracle.checkCount(count, 1, 2, question);
  for (const count of [1, 4]) expect(() => oracle.checkCount(count, 1, 2, question)).toThrow('from 2 to 3');
  oracle.checkScan([a, b], 1, 2, question);
  oracle.checkScan([b], 1, 2, { ...question, limit: 1 });
  expect(() => oracle.checkScan([a], 1, 2, { ...question, limit: 2 })).toThrow('was there throughout');
  expect(() => oracle.checkScan([a, b, c], 1, 2, question)).toThrow('its filter leaves out');
  expect(() => oracle.checkScan([a, b], 1, 2, { ...question, limit: 1 })).toThrow('its limit');
});
