// `make papers` has the full sizes.
import { loadHashing } from '../../../lib/hash';
import { buildAndSearch } from '../../../tools/papers/lh-star';
import { reliabilityCurve } from '../../../tools/papers/lh-star-rs';
import { Page } from '../../../tools/papers/page';

test('a small file costs a message an insert, four a split and two an error, at the load of uncontrolled splitting', async () => {
  await loadHashing();
  const { buckets, addressingErrors, perInsert, perSearch } = await buildAndSearch(50, 2000, 1, 2);
  expect(perInsert * 2000).toBeCloseTo(2000 + 4 * (buckets - 1) + 2 * addressingErrors, -1);
  expect([buckets > 55, buckets < 75, addressingErrors > 0, perSearch > 2, perSearch < 2.01]).not.toContain(false);
});

test("reliability on the schedule has the paper's minima", () => {
  const at = (failureProbability, buckets) =>
    reliabilityCurve({ parityGrowth: 'schedule', failureProbability }, buckets).at(-1)[1];
  expect([at(0.1, 4).toFixed(2), at(0.15, 16).toFixed(2)]).toEqual(['0.92', '0.82']);
});

test('a figure that is too far from the published one is a miss', () => {
  const page = new Page('');
  expect([page.beside('near', 1.005, 1, 3, 0.01), page.beside('far', 1.02, 1, 2, 0.01)]).toEqual([
    '1.005 (1.000)',
    '**1.02 (1.00)**',
  ]);
  expect(page.misses).toEqual(['far is 1.02 (1.00), not within 1%']);
});
