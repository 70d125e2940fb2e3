import { sitesOfGroup } from '../../../lib/cluster';
import { checkContents, hostedAt } from '../../sim/checkers/contents';
import { isLinearizable } from '../../sim/checkers/linearizability';
import { Oracle } from '../../sim/checkers/oracle';
import { checkPlacement } from '../../sim/checkers/placement';
import { onQuietCluster } from '../../sim/quiet';
import { simulate } from '../../sim/scenario';
import { fill, keys } from './support';

const at = (startMs, endMs, request, reply) => ({ client: 'c', startMs, endMs, request, reply });
const put = (start, end, value, more = {}) => at(start, end, { kind: 'put', value, ...more }, { applied: true });
const get = (start, end, value) => at(start, end, { kind: 'get' }, { value });
const add = (start, end, sum) => at(start, end, { kind: 'increment', amount: 1 }, { value: sum });
const expire = (start, end, ttlMs) => at(start, end, { kind: 'expire', ttlMs }, { applied: true });
const unknown = (entry) => ({ ...entry, reply: undefined });
const loss = (start, end) => at(start, end, { kind: 'loss' }, {});
const manyUnknown = Array.from({ length: 30 }, (_, n) => at(2 + n, 3 + n, { kind: 'increment', amount: 2 ** n }));

describe('the linearizability checker', () => {
  test.each([
    ['a read that overlaps a write, either way', [put(0, 1, 'a'), put(2, 9, 'b'), get(3, 4, 'a'), get(5, 6, 'b')]],
    ['an unanswered write that lands much later', [unknown(put(0, 1, 'a')), get(2, 3, undefined), get(8, 9, 'a')]],
    ['an unanswered write that never lands', [put(0, 1, 'a'), unknown(put(2, 3, 'b')), get(8, 9, 'a')]],
    ['an accepted loss', [put(0, 1, 'a'), loss(2, 3), get(4, 5, undefined)]],
    ['an expiry', [put(0, 1, 'a', { ttlMs: 1 }), get(2, 3, 'a'), get(4, 5, undefined)]],
    ['a shortened life', [put(0, 1, 'a'), expire(2, 3, 1), get(4, 5, undefined)]],
    ['two changes of life in either order', [put(0, 1, 'a'), expire(2, 5, 1), expire(3, 4), get(6, 7, undefined)]],
    ['a loss after many unanswered increments', [add(0, 1, '1'), ...manyUnknown, loss(50, 51), get(52, 53, undefined)]],
    ['a key that outlives such a loss', [add(0, 1, '1'), ...manyUnknown, loss(50, 51), get(52, 53, '1')]],
    ['a run of unanswered increments that all land', [...manyUnknown.slice(0, 5), get(52, 53, '31')]],
  ])('accepts %s', (_, history) => expect(isLinearizable(history)).toBe(true));

  test.each([
    ['a stale read', [put(0, 1, 'a'), put(2, 3, 'b'), get(4, 5, 'a')]],
    ['an early expiry', [put(0, 1, 'a', { ttlMs: 5000 }), get(2, 3, undefined)]],
    ['a key that goes after its loss has been dealt with', [loss(0, 1), put(2, 3, 'a'), get(4, 5, undefined)]],
    ['a lost persist', [put(0, 1, 'a', { ttlMs: 1 }), expire(2, 3), get(4, 5, undefined)]],
    ['a lost expire', [put(0, 1, 'a'), { ...expire(2, 3, 1), goneMs: 50 }, get(60, 61, 'a')]],
    ['a lost write', [put(0, 1, 'a'), get(2, 3, undefined)]],
    ['a value that comes and goes', [put(0, 1, 'a'), unknown(put(2, 3, 'b')), get(4, 5, 'b'), get(6, 7, 'a')]],
    ['a doubled increment', [add(0, 1, '1'), add(2, 3, '3')]],
    ['two winners of one condition', [put(0, 5, 'a', { ifAbsent: true }), put(1, 6, 'b', { ifAbsent: true })]],
    ['a key that comes back after expiring', [put(0, 1, 'a', { ttlMs: 1 }), get(2, 3, undefined), get(4, 5, 'a')]],
  ])('rejects %s', (_, history) => expect(isLinearizable(history)).toBe(false));
});

test('the oracle rejects a scan that is short or repeats a key, and a version that is used twice', () => {
  const oracle = new Oracle();
  const record = { key: Buffer.from('a'), value: Buffer.from('1'), version: 1 };
  oracle.permanentSinceMs.set('a', 0);
  oracle.checkScan([record], 1, 2);
  expect(() => oracle.checkScan([], 1, 2)).toThrow('was there throughout');
  expect(() => oracle.checkScan([record, record], 1, 2)).toThrow('each key once');
  expect(() => oracle.sawVersion('a', 1, '2')).toThrow('has one value');
});

test('the checks of placement and parity pass a sound cluster and fail a spoiled one', () =>
  onQuietCluster({ parity: 2 }, async ({ world, client, healthy }) => {
    await fill(client.table(), keys(50));
    await healthy();
    const [table] = world.state.tables;
    checkPlacement(world.state, undefined);
    checkContents(world, table);

    const spoiled = structuredClone(world.state);
    const [{ data, parity }] = spoiled.tables[0].groups;
    Object.assign(parity[0], { node: data[0].node, incarnation: data[0].incarnation });
    expect(() => checkPlacement(spoiled, undefined)).toThrow('one bucket of a group');

    const { pages } = hostedAt(world, sitesOfGroup(table, 0).at(-1)).copy;
    pages.pageOf(pages.nextRange(0, 0).firstRank)[3] ^= 1;
    expect(() => checkContents(world, table)).toThrow('is the parity of its group');
  }));

test('a checker that objects to a decision fails the run, though the coordinator would try again', async () => {
  const run = onQuietCluster({}, async ({ world, client }) => {
    world.onDecision = () => {
      throw new Error('an objection');
    };
    await client.admin.createTable('other');
  });
  await expect(run).rejects.toThrow('an objection');
});

test('a seed gives the same trace twice, and another seed another', async () => {
  const [first, other, again] = [await simulate(2), await simulate(3), await simulate(2)];
  expect(first.failure).toBeUndefined();
  expect(again).toEqual(first);
  expect(other.trace).not.toBe(first.trace);
});
