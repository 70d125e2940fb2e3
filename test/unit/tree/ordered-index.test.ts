import fc from 'fast-check';
import { encodeRecord, NO_RANK, OrderedIndex, RecordStore } from '../../../lib/engine/storage';
import { indexHash, loadHashing } from '../../../lib/hash';
import { Dice } from '../../sim/machine/dice';

beforeAll(loadHashing);

const NO_SINK = { add() {} };
const NONE = Buffer.alloc(0);

function indexed() {
  const store = new RecordStore(1024);
  const index = new OrderedIndex(store.pages);
  return {
    toggle(key) {
      const rank = store.find(key, indexHash(key, 1));
      if (rank === NO_RANK)
        index.insert(key, store.put(rank, indexHash(key, 1), encodeRecord(key, NONE, 1, 0), NO_SINK));
      else {
        index.remove(key);
        store.remove(rank, NO_SINK);
      }
    },
    keys(from, to, reverse) {
      const keys = [];
      index.walk(from, to, reverse, (rank) => keys.push(store.recordAt(rank).key.toString('hex')) > 0);
      return keys;
    },
    index,
  };
}

test('any range, either way, is that of a sorted list', () => {
  const bytes = (minLength) =>
    fc.array(fc.constantFrom(0, 1, 127, 128, 255), { minLength, maxLength: 6 }).map(Buffer.from);
  const property = fc.property(
    fc.array(bytes(1), { maxLength: 3000, size: 'max' }),
    bytes(0),
    bytes(0),
    (keys, from, to) => {
      const subject = indexed();
      const present = new Set();
      for (const key of keys) {
        subject.toggle(key);
        if (!present.delete(key.toString('hex'))) present.add(key.toString('hex'));
      }
      const [low, high] = [from, to].map((it) => it.toString('hex'));
      const expected = [...present].sort().filter((key) => key >= low && (high === '' || key < high));
      expect(subject.keys(from, to, false)).toEqual(expected);
      expect(subject.keys(from, to, true)).toEqual(expected.reverse());
    },
  );
  fc.assert(property, { seed: 1, numRuns: 30 });
});

test('blocks are given back as keys go', () => {
  const subject = indexed();
  const keys = Array.from({ length: 4000 }, (_, number) => Buffer.from(String(number).padStart(4, '0')));
  for (const key of keys) subject.toggle(key);
  const full = subject.index.bytes;
  for (const key of new Dice(1).shuffled(keys.slice(10))) subject.toggle(key);
  expect(subject.keys(NONE, NONE, false)).toEqual(keys.slice(0, 10).map((key) => key.toString('hex')));
  expect([full > 10 * 2048, subject.index.bytes]).toEqual([true, 2048]);
});
