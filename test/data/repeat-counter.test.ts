import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { RepeatCounter } from '../../cli/data/repeat-counter';

const directory = mkdtempSync(join(tmpdir(), 'lhstar-repeats-'));
afterAll(() => rmSync(directory, { recursive: true }));

test('the count is that of a set, through any depth of spills, and no file is left', () => {
  // Small numbers share their leading bytes, which forces the deepest spills.
  const hash = fc.oneof(fc.bigInt(0n, 30n), fc.bigInt(0n, 2n ** 64n - 1n), fc.constant(2n ** 64n - 1n));
  let spills = 0;
  fc.assert(
    fc.property(fc.array(hash, { maxLength: 150, size: 'max' }), fc.integer({ min: 2, max: 40 }), (hashes, size) => {
      const counter = new RepeatCounter(new BigUint64Array(size), directory);
      for (const each of hashes) counter.add(each);
      spills += readdirSync(directory).length;
      expect(counter.finish()).toBe(hashes.length - new Set(hashes).size);
      counter.close();
      expect(readdirSync(directory)).toEqual([]);
    }),
    { seed: 1, numRuns: 30 },
  );
  expect(spills).toBeGreaterThan(10);
});

test('a spill that fails names the directory', () => {
  const counter = new RepeatCounter(new BigUint64Array(2), join(directory, 'missing'));
  counter.add(1n);
  expect(() => counter.add(2n)).toThrow(/missing: no such file or directory.*TMPDIR/);
});
