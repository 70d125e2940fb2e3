// Wall clocks that are set, in stories that take minutes or thousands of clients.
import { UnavailableError } from '../../../client';
import { operationOf } from '../../../client/table';
import { OUTCOME_LIFETIME_MS } from '../../../lib/engine/column';
import { StatusCode } from '../../../lib/errors';
import { MAX_RESTORED_VERSION } from '../../../lib/limits';
import { OperationKind, ResultCode } from '../../../lib/messages';
import { KeyValueRpc } from '../../../lib/rpc/services';
import { hostedAt } from '../../sim/checkers/contents';
import { Expiry } from '../../sim/checkers/expiry';
import { isLinearizable } from '../../sim/checkers/linearizability';
import { WallClocks } from '../../sim/machine/wall-clocks';
import { onQuietCluster } from '../../sim/quiet';
import { StockClient } from '../../sim/stock-client';
import { bucketsOf, checkTreesAreAlike, recordsIn } from '../../sim/trees/theorems';
import { GATEWAY } from '../../sim/world';
import { expectAll, fill, keys, siteOf } from './support';

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;
const YEAR_MS = 365 * 24 * HOUR_MS;
const PAST_A_LIFETIME_MS = 1.2 * OUTCOME_LIFETIME_MS;
const SMALL = { coordinators: 1, groupSize: 2, durable: true };
const ORDERED = { coordinators: 1, groupSize: 1, durable: true, growth: { scheme: 'ordered' } };

const clocksOf = (world) => WallClocks.of(world.scheduler);
const nodeOf = (world, bucket) => siteOf(world, bucket).placement.node;
const outcomesOf = (world, bucket) => hostedAt(world, siteOf(world, bucket)).copy.column.ledger.outcomes;
const tableOf = async (world, name, direct) => (await world.connect(name, { direct })).table();
const bothWays = (world, name) => Promise.all([true, false].map((it) => tableOf(world, `client-${name}-${it}`, it)));

async function restartEverything({ world, healthy }) {
  for (const restart of world.nodeNames.map((name) => world.kill(name))) restart();
  await world.scheduler.sleep(3000);
  await healthy();
}

async function rebuild({ world, healthy }, bucket) {
  const node = nodeOf(world, bucket);
  const restart = world.kill(node);
  world.volumeOf(node).wipe();
  await world.scheduler.sleep(3000);
  restart();
  await healthy();
}

/** Has every bucket forget clients with the present date, as it does when it has seen over 10,000. */
function crowdOut(world) {
  const firstSentMs = world.runtimeFor(GATEWAY).clock.wallMs() + 1000;
  for (let bucket = 0; bucket < (world.state.tables[0].initialBuckets || 1); bucket++) {
    const outcome = { sequence: 1, firstSentMs, code: ResultCode.OK, version: 0, number: '', hash: 0 };
    for (let client = 0; outcomesOf(world, bucket).horizonMs < firstSentMs; client++)
      outcomesOf(world, bucket).record(`crowd-${client}`, 0, outcome);
  }
}

/** Has a first increment applied and forgotten, and the clocks set back, while a process hears nothing until it gives up. */
async function applyAndForget({ world, client }, deaf, increment) {
  await client.table().get('counter');
  const heal = world.fabric.cut((from, to) => to === deaf && !from.startsWith('client'));
  const answer = increment();
  await world.scheduler.sleep(200);
  expect(`${await client.table().get('counter')}`).toBe('1');
  crowdOut(world);
  clocksOf(world).setAll(-HOUR_MS);
  await world.scheduler.sleep(8000);
  heal();
  return answer;
}

async function incrementInBatch(world, { clientId, sequence, firstSentMs }) {
  const operations = [{ ...operationOf(OperationKind.INCREMENT, 'counter'), amount: '1', sequence, firstSentMs }];
  const request = { table: '', clientId, settledBelow: 0, operations };
  const { network } = world.runtimeFor('client-stock');
  return (await network.call(`${GATEWAY}:1`, KeyValueRpc.batch, request, { timeoutMs: MINUTE_MS })).results[0];
}

describe.each([
  ['rs', SMALL],
  ['group', { ...SMALL, growth: { scheme: 'group' } }],
])('under %s', (_, shape) => {
  test('after minutes a year ahead, new writes go on and old ones are unknown, through splits, merges and losses', () =>
    onQuietCluster(shape, async (stage) => {
      const { world, client, healthy } = stage;
      const stock = new StockClient(world, 'client-stock');
      const old = await bothWays(world, 'old');
      clocksOf(world).setAll(YEAR_MS);
      const first = stock.newRequestId();
      let count = await stock.increment('counter', 1, first);
      await world.scheduler.sleep(PAST_A_LIFETIME_MS);
      clocksOf(world).setAll(-HOUR_MS);
      const expectWritesOnce = async (name) => {
        await expect(stock.increment('counter', 1, first)).rejects.toMatchObject({ code: StatusCode.UNKNOWN });
        const writers = [
          stock,
          new StockClient(world, `client-stock-${name}`),
          ...old,
          ...(await bothWays(world, name)),
        ];
        for (const writer of writers) expect(await writer.increment('counter', 1)).toBe(++count);
      };
      await expectWritesOnce('stepped');
      await fill(client.table(), keys(100));
      expect((await healthy()).splits).toBeGreaterThan(0);
      await expectWritesOnce('split');
      await Promise.all(keys(100).map((key) => client.table().delete(key)));
      expect(await world.scheduler.until(() => world.state.merges > 0, 2 * MINUTE_MS, 100)).toBe(true);
      await expectWritesOnce('merged');
      await rebuild(stage, 0);
      await expectWritesOnce('rebuilt');
      await restartEverything(stage);
      await expectWritesOnce('restarted');
    }));

  test('behind the horizon, a first attempt gets a new date, and a stock client is told one', () =>
    onQuietCluster(shape, async ({ world }) => {
      const stock = new StockClient(world, 'client-stock');
      const first = stock.newRequestId();
      let count = await stock.increment('counter', 1, first);
      crowdOut(world);
      clocksOf(world).setAll(-HOUR_MS);
      for (const table of await bothWays(world, 'new')) expect(await table.increment('counter')).toBe(++count);
      await expect(stock.increment('counter', 1, first)).rejects.toMatchObject({ code: StatusCode.UNKNOWN });

      const requestId = stock.newRequestId();
      const send = () => incrementInBatch(world, requestId);
      const refusal = await send();
      expect(refusal.code).toBe(ResultCode.OUTCOME_UNKNOWN);
      requestId.firstSentMs = refusal.dateMs;
      expect([await send(), await send()].map(({ value }) => Number(value))).toEqual([count + 1, count + 1]);
    }));

  test.each([true, false])('a write whose answer its client has missed gets no new date (direct: %s)', (direct) =>
    onQuietCluster(shape, async (stage) => {
      const table = await tableOf(stage.world, 'client-unlucky', direct);
      await table.get('counter');
      const write = () => table.increment('counter', 1, { timeoutMs: MINUTE_MS });
      await expect(applyAndForget(stage, 'client-unlucky', write)).rejects.toMatchObject({ code: StatusCode.UNKNOWN });
      expect(await write()).toBe(2);
    }),
  );

  test('a gateway that has missed an answer offers its caller no new date', () =>
    onQuietCluster(shape, async (stage) => {
      await (await tableOf(stage.world, 'client-1', false)).get('counter');
      const requestId = new StockClient(stage.world, 'client-stock').newRequestId();
      const result = await applyAndForget(stage, GATEWAY, () => incrementInBatch(stage.world, requestId));
      expect(result).toMatchObject({ code: ResultCode.OUTCOME_UNKNOWN, dateMs: 0 });
      expect(`${await stage.client.table().get('counter')}`).toBe('1');
    }));
});

test('clocks that start in 1970 and are put right one by one stop no write', () =>
  onQuietCluster(SMALL, async ({ world }) => {
    clocksOf(world).setAll(MINUTE_MS - world.runtimeFor(GATEWAY).clock.wallMs());
    const tables = await bothWays(world, 'early');
    let count = 0;
    for (const name of [...world.nodeNames, GATEWAY]) {
      for (const table of tables) expect(await table.increment('counter')).toBe(++count);
      clocksOf(world).setOne(name, 0);
    }
  }));

test('a loss that is accepted under a wrong clock repeats no version, and shuts no client out', () =>
  onQuietCluster({ ...SMALL, parity: 0 }, async ({ world, client, healthy }) => {
    const versions = [];
    const { clock } = world.runtimeFor(GATEWAY);
    for (const shownMs of [0, 0, Date.UTC(2300, 0, 1)]) {
      clocksOf(world).setAll(shownMs + MINUTE_MS - clock.wallMs());
      const node = nodeOf(world, 0);
      const restart = world.kill(node);
      world.volumeOf(node).wipe();
      restart();
      await world.scheduler.sleep(5000);
      await client.admin.acceptLoss({});
      await healthy();
      clocksOf(world).setAll(0);
      for (const table of await bothWays(world, 'new')) {
        // A write that first went to the lost node would be in doubt. The read brings the gateway's map up to date.
        await table.get('key');
        versions.push((await table.put('key', 'value')).version);
      }
    }
    expect(versions).toEqual([...new Set(versions)].sort((left, right) => left - right));
    expect(versions.at(-1)).toBeLessThan(MAX_RESTORED_VERSION);
  }));

describe('an ordered table', () => {
  const tombstonesOf = (world) =>
    bucketsOf(world)
      .flatMap(recordsIn)
      .filter(({ expiresAtMs }) => expiresAtMs > 0);
  const awaitNoTombstones = async (world) =>
    expect(await world.scheduler.until(() => tombstonesOf(world).length === 0, 5 * MINUTE_MS, 1000)).toBe(true);

  test('takes writes and collects tombstones when the clocks are set back behind its horizon', () =>
    onQuietCluster(ORDERED, async (stage) => {
      const { world, client, healthy } = stage;
      await fill(client.table(), keys(40));
      await healthy();
      clocksOf(world).setAll(YEAR_MS);
      const old = await bothWays(world, 'old');
      await old[0].put('key-0', 'from the future');
      await old[0].delete('a');
      await awaitNoTombstones(world);
      clocksOf(world).setAll(-HOUR_MS);
      const expectWrites = async (name) => {
        for (const [position, table] of [...old, ...(await bothWays(world, name))].entries()) {
          for (const key of ['key-0', 'z']) {
            // If only one copy's horizon is in the way, the first write has the other copy alone.
            await table.put(key, 'first');
            expect((await table.put(key, `${name} ${position}`)).copies).toBe(2);
            expect(`${await client.table().get(key)}`).toBe(`${name} ${position}`);
          }
          expect([await table.delete('z'), await table.get('z')]).toEqual([true, undefined]);
        }
      };
      await expectWrites('stepped');
      await awaitNoTombstones(world);
      await fill(old[0], keys(30, 40));
      await healthy();
      await rebuild(stage, 0);
      await restartEverything(stage);
      await expectWrites('restarted');
      const record = { key: Buffer.from('b'), value: Buffer.from('restored'), version: 7, expiresAtMs: 0 };
      expect(await (await tableOf(world, 'client-restorer', false)).restore(record)).toBe(true);
      await expectAll(client.table(), keys(69, 1));
      await world.scheduler.sleep(2000);
      await healthy();
      checkTreesAreAlike(world);
    }));

  test('gives no new version to a write that has been taken, deleted and forgotten', () =>
    onQuietCluster(ORDERED, async ({ world, client }) => {
      const table = await tableOf(world, 'client-unlucky', true);
      await table.get('key');
      const heals = [world.fabric.cut((_, to) => to === 'client-unlucky')];
      const write = table.put('key', 'value', { timeoutMs: 10 * MINUTE_MS }).catch(({ code }) => code);
      await world.scheduler.sleep(200);
      heals.push(world.fabric.cut((from) => from === 'client-unlucky'));
      expect(await client.table().delete('key')).toBe(true);
      await awaitNoTombstones(world);
      clocksOf(world).setAll(-HOUR_MS);
      for (const heal of heals) heal();
      expect([await write, await table.get('key')]).toEqual([StatusCode.UNKNOWN, undefined]);
    }));

  test('with a copy away and the clocks behind the horizon, only the first write of a client is in doubt', () =>
    onQuietCluster({ ...ORDERED, ignoresFailures: true }, async ({ world, client }) => {
      await client.table().delete('key');
      await awaitNoTombstones(world);
      clocksOf(world).setAll(-HOUR_MS);
      world.kill(nodeOf(world, 0));
      const table = await tableOf(world, 'client-new', true);
      await expect(table.put('key', 'first')).rejects.toBeInstanceOf(UnavailableError);
      expect((await table.put('key', 'second')).copies).toBe(1);
      expect(`${await client.table().get('key')}`).toBe('second');
    }));

  test.each([
    ['every clock', HOUR_MS],
    ['every clock', -HOUR_MS],
    [GATEWAY, -HOUR_MS],
    ['client-old-true', -YEAR_MS],
  ])('keeps a time to live when %s is set by %d ms', (name, offsetMs) =>
    onQuietCluster(ORDERED, async ({ world, client }) => {
      const old = await bothWays(world, 'old');
      for (const table of old) await table.put('key', 'value');
      if (name === 'every clock') clocksOf(world).setAll(offsetMs);
      else clocksOf(world).setOne(name, offsetMs);
      for (const table of [...old, ...(await bothWays(world, 'new'))]) {
        expect((await table.put('key', 'brief', { ttlMs: 5000 })).copies).toBe(2);
        expect(`${await client.table().get('key')}`).toBe('brief');
        await world.scheduler.sleep(7000);
        expect(await client.table().get('key')).toBeUndefined();
      }
    }),
  );

  test("has two copies of each write while one node's clock is behind", () =>
    onQuietCluster(ORDERED, async ({ world, client }) => {
      clocksOf(world).setOne(nodeOf(world, 0), -HOUR_MS);
      for (const ttlMs of [undefined, 5000]) expect((await client.table().put('key', '', { ttlMs })).copies).toBe(2);
    }));
});

test('the checker lets an expired value come back only after a read by a stand-in and a step', () => {
  const entry = (startMs, request, reply) => ({ client: 'client', request, reply, startMs, endMs: startMs + 1 });
  const history = [
    entry(0, { kind: 'put', value: 'brief', ttlMs: 1000 }, { applied: true }),
    entry(5000, { kind: 'get' }, { value: undefined }),
    entry(7000, { kind: 'get' }, { value: 'brief' }),
  ];
  const passes = (stepMs, standIns) => {
    const expiry = Object.assign(new Expiry(), {
      steadyUntil: (fromMs) => (fromMs < stepMs ? stepMs : Infinity),
      standIns,
    });
    return isLinearizable(history.map((it) => expiry.allowForSteps(it)));
  };
  const standIns = [{ fromMs: 4000, toMs: 5500 }];
  expect([passes(6000, standIns), passes(6000, []), passes(Infinity, standIns)]).toEqual([true, false, false]);
});
