// The load generator of `lhstar bench` and `make bench`, on stores that are wrong on purpose.
import { Records } from '../../cli/bench/records';
import { zipfianDraws } from '../../cli/bench/workloads';
import { Dice } from '../sim/machine/dice';

function storeIn(map) {
  return { get: async (key) => map.get(key), put: async (key, value) => map.set(key, value) };
}

test.each([
  ['is missing', () => undefined],
  ['after write 2 was acknowledged', ({ older }) => older],
  ["another key's value", ({ other }) => other],
  ['never written', ({ newer }) => newer.fill(0, 50)],
])('a read that is wrong fails: %s', async (message, wrongValue) => {
  const [records, map] = [new Records(2, 100), new Map()];
  const store = storeIn(map);
  await records.writeAll(store);
  const [older, other] = map.values();
  await records.write(store, 0);
  expect([await records.readAll(store), await records.countLost(store)]).toEqual([2, 0]);
  map.set(records.keyOf(0), wrongValue({ older, other, newer: map.get(records.keyOf(0)) }));
  await expect(records.read(store, 0)).rejects.toThrow(message);
  expect(await records.countLost(store)).toBe(1);
});

test('writes that overlap may take effect in either order', async () => {
  const [records, map] = [new Records(1, 'mixed'), new Map()];
  const landings = [];
  const slow = { put: (key, value) => new Promise((resolve) => landings.push(() => resolve(map.set(key, value)))) };
  const writes = [records.write(slow, 0), records.write(slow, 0)];
  for (const land of landings.reverse()) land();
  await Promise.all(writes);
  expect(await records.countLost(storeIn(map))).toBe(0);
});

test("keys are drawn by Zipf's law", () => {
  const dice = new Dice(1);
  const counts = new Array(100).fill(0);
  for (const index of zipfianDraws(100, () => dice.between(0, 1))) counts[index]++;
  expect(counts[0] / counts[9] / 10 ** 0.99).toBeCloseTo(1, 1);
  expect(counts[9] / counts[99] / 10 ** 0.99).toBeCloseTo(1, 1);
});
