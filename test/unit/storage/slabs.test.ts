import fc from 'fast-check';
import { Slabs } from '../../../lib/engine/storage/slabs';

const PAGE_BYTES = 64;
const SLAB_BYTES = 64 * PAGE_BYTES;

function tidyFully(slabs) {
  for (let step = 0; step < 200; step++) slabs.tidy();
}

test('pages start as zeros, never overlap, and keep their contents through any moves', () => {
  const step = fc.tuple(fc.nat(1500), fc.integer({ min: 1, max: 400 }), fc.constantFrom(48, 64, 100), fc.nat(3));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 25 }), (steps) => {
      const [slabs, pages, expected] = [new Slabs(PAGE_BYTES), [], []];
      let [written, dirty] = [0, 0];
      for (const [first, count, bytes, tidyings] of steps) {
        for (let index = first; index < first + count; index++) {
          if (pages[index]) slabs.free(pages[index]);
          pages[index] = expected[index] = undefined;
          if (bytes === 48 && index % 5 > 0) continue;
          if (slabs.allocate(pages, index, bytes).some(Boolean)) dirty++;
          expected[index] = pages[index].fill(`${++written},`).toString();
        }
        for (let done = 0; done < tidyings; done++) slabs.tidy();
      }
      tidyFully(slabs);
      expect(dirty).toBe(0);
      expect(pages.map((page) => page?.toString()).join()).toBe(expected.join());
    }),
    { seed: 1, numRuns: 40 },
  );
});

test('the memory of freed pages is given back, however they are scattered', () => {
  const [slabs, pages] = [new Slabs(PAGE_BYTES), []];
  for (let index = 0; index < 2048; index++) slabs.allocate(pages, index, PAGE_BYTES);
  for (let index = 0; index < 2048; index += 2) slabs.free(pages[index]);
  expect(slabs.residentBytes).toBe(32 * SLAB_BYTES);
  tidyFully(slabs);
  expect(slabs.residentBytes).toBeLessThanOrEqual(16 * SLAB_BYTES * (1 + 1 / 16));
  for (let index = 1; index < 2048; index += 2) slabs.free(pages[index]);
  expect(slabs.residentBytes).toBeLessThanOrEqual(SLAB_BYTES / 32);
});

test('a page may be larger than a slab', () => {
  expect(new Slabs(PAGE_BYTES).allocate([], 0, 3 * SLAB_BYTES)).toHaveLength(3 * SLAB_BYTES);
});
