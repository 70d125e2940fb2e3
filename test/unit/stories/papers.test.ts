// `make test-papers` and `make papers` compare with the published figures. This tests what they measure and compare with.
import { loadHashing } from '../../../lib/hash';
import { File } from '../../../tools/papers/file';
import { buildAndSearch } from '../../../tools/papers/lh-star';
import { reliabilityCurve } from '../../../tools/papers/lh-star-rs';
import { Page } from '../../../tools/papers/page';

beforeAll(loadHashing);

test('inserts take two messages for a request or a forward, one for an adjustment, and ten for a split', async () => {
  const { buckets, inserting } = await buildAndSearch(50, 1000, 0, 1);
  const { all, requests, forwards, adjustments } = inserting;
  expect(Math.min(buckets, forwards, adjustments)).toBeGreaterThan(10);
  // The first bucket reports that it has started.
  expect(all).toBe(2 * (requests + forwards) + adjustments + 10 * (buckets - 1) + 1);
});

test.each([{ loadThreshold: 0 }, { loadThreshold: 1 }, { splitControl: 'token' }])(
  'with %j, running sums split a file at the same inserts as reading every report does',
  async (options) => {
    const growth = async (readsAllUpTo) => {
      const file = new File({ ...options, bucketRecords: 8 }, 1, readsAllUpTo);
      const client = file.newClient();
      const sizes = [];
      while (file.records < 500) {
        await file.insert(client);
        sizes.push(file.buckets);
      }
      return sizes;
    };
    const sizes = await growth(0);
    expect(sizes.at(-1)).toBeGreaterThan(32);
    expect(sizes).toEqual(await growth(Infinity));
  },
);

test("reliability on the schedule has the paper's minima", () => {
  const at = (failureProbability, buckets) =>
    reliabilityCurve({ parityGrowth: 'schedule', failureProbability }, buckets).at(-1)[1];
  expect([at(0.1, 4).toFixed(2), at(0.15, 16).toFixed(2)]).toEqual(['0.92', '0.82']);
});

const compare = (page, cell, reason = 'Chance') =>
  page.compare('Table', ['Column'], [{ name: 'Row', cells: [cell], reason }]);

test.each([
  [{ ours: 61, published: 62, tolerance: 3 }, '61 (62 ± 3)', true],
  [{ ours: 58, published: 62, tolerance: 3 }, '58 (62 ± 3)', false],
  [{ ours: 73, published: [60, 70], tolerance: 3 }, '73 (60 to 70 ± 3)', true],
  [{ ours: 74, published: [60, 70], tolerance: 3 }, '74 (60 to 70 ± 3)', false],
  [{ ours: 1, published: 0, tolerance: 0 }, '1 (0)', false],
  [{ ours: Number.NaN, published: 1, tolerance: 1 }, 'NaN (1 ± 1)', false],
  [{ ours: 16, published: 9, expected: 16, tolerance: 0 }, '**16** (9) [16]', true],
  [{ ours: 9, published: 9, expected: 16, tolerance: 0 }, '**9** (9) [16]', false],
])('%j reads "%s"; that it holds is %s', (figure, text, holds) => {
  const page = new Page();
  expect(compare(page, figure)).toContain(`| Row | ${text}${holds ? '' : ' **out of tolerance**'} | Chance |`);
  expect(page.misses).toEqual(holds ? [] : [`Table, Row, Column is out of tolerance: ${text}`]);
});

test.each([
  ['no tolerance', { ours: 1, published: 1 }, 'Chance', 'finite tolerance'],
  ['an infinite tolerance', { ours: 1, published: 1, tolerance: Infinity }, 'Chance', 'finite tolerance'],
  ['no reason', { ours: 1, published: 1, tolerance: 0 }, '', 'a figure and a reason'],
  ['nothing to check', 'About 1', 'Chance', 'a figure and a reason'],
])('a row with %s is refused', (_, cell, reason, message) => {
  expect(() => compare(new Page(), cell, reason)).toThrow(message);
});
