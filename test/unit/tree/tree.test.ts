import fc from 'fast-check';
import { SplitPhase, TableState } from '../../../lib/messages';
import { resolveTableOptions } from '../../../lib/schemes';
import {
  FROM_BUDDY,
  FROM_CLIENT,
  FROM_LEFT_PARENT,
  FROM_RIGHT_PARENT,
  Tags,
} from '../../../lib/schemes/ordered/bucket/tags';
import { hasKey, separatorOf, spanOfPrefix, treeOf } from '../../../lib/schemes/ordered/tree';

const tableWith = (forks, splits = []) =>
  TableState.create({ forks: forks.map(([node, key]) => ({ node, splitKey: Buffer.from(key) })), splits });
const described = (leaves) => leaves.map(({ from, to, buckets }) => `${from}..${to} on ${buckets}`);

test('the allocation rule of §3.1 leaves each bucket two neighbouring leaves at most', () => {
  const tree = treeOf(
    tableWith([
      [0, 'm'],
      [2, 't'],
      [1, 'f'],
    ]),
  );
  expect(described(tree.leaves)).toEqual(['..f on 0,4', 'f..m on 4,2', 'm..t on 2,3', 't.. on 3,1']);
  expect([0, 1, 2, 3, 4].map((bucket) => tree.leavesOf(bucket).length)).toEqual([1, 1, 2, 2, 2]);
  expect(described([tree.leafFor(Buffer.from('m')), tree.leafFor(Buffer.from('lz'))])).toEqual([
    'm..t on 2,3',
    'f..m on 4,2',
  ]);
});

test('a node that splits is a leaf until the switch, and then each donor has a half to hand over', () => {
  const during = (phase) => treeOf(tableWith([[0, 'm']], [{ child: 2, phase, attempt: 2, fork: { node: 0 } }]));
  const [copying, switched] = [SplitPhase.COPYING, SplitPhase.SWITCHED].map(during);
  expect([described(copying.leaves), copying.isFilling(2), copying.halvesLeftAt(0)]).toEqual([['.. on 0,1'], true, []]);
  const halves = [0, 1, 2].map((bucket) => described(switched.halvesLeftAt(bucket).map(({ half }) => half)));
  expect(halves).toEqual([['m.. on 2,1'], ['..m on 0,2'], []]);
});

test('a chain of 20,000 leaves needs no deep stack', () => {
  const forks = Array.from({ length: 20_000 }, (_, at) => [2 * at, String(at).padStart(5, '0')]);
  expect(treeOf(tableWith(forks)).leafFor(Buffer.from('12345!')).depth).toBe(12_347);
});

const bytes = fc.array(fc.constantFrom(0, 1, 254, 255), { minLength: 1, maxLength: 4 }).map(Buffer.from);

test('a prefix is a span, and a separator lies between its keys', () => {
  const property = fc.property(bytes, bytes, (left, right) => {
    expect(hasKey(spanOfPrefix(left), right)).toBe(right.subarray(0, left.length).equals(left));
    const [lower, upper] = [left, right].sort(Buffer.compare);
    const separator = separatorOf(lower, upper);
    if (!lower.equals(upper)) expect([separator.compare(lower), separator.compare(upper) <= 0]).toEqual([1, true]);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test('a tag goes with its last sender, or expires if one has crashed', () => {
  let expired = 0;
  const tags = new Tags((count) => (expired += count));
  const note = tags.at('client', 0);
  for (const sender of [FROM_BUDDY, FROM_CLIENT]) note(1, sender);
  for (const sender of [FROM_RIGHT_PARENT, FROM_BUDDY, FROM_LEFT_PARENT]) note(2, sender);
  for (const sender of [FROM_RIGHT_PARENT, FROM_BUDDY]) note(3, sender);
  expect(tags.size).toBe(1);
  for (let sequence = 4; sequence < 500_000; sequence++) tags.at('client', 0)(sequence, FROM_CLIENT);
  expect(tags.size).toBeLessThanOrEqual(200_000);
  for (let tick = 0; tick < 16; tick++) tags.tick();
  expect([tags.size, expired]).toEqual([0, 499_997]);
});

test('an ordered table refuses the options that would mean nothing', () => {
  const options = resolveTableOptions({ scheme: 'ordered', concurrentSplits: 2 });
  expect(resolveTableOptions(options)).toEqual(options);
  for (const [given, name] of [
    [{ parity: 2 }, 'parity'],
    [{ groupSize: 4 }, 'group size'],
    [{ presplit: true }, 'presplit'],
  ]) {
    expect(() => resolveTableOptions({ scheme: 'ordered', ...given })).toThrow(`takes no ${name}`);
  }
});
