// LH* Figures 10, 13 and 14. The published values are those that the paper's text gives for its curves.
import type { TableOptions } from '../../lib/messages';
import { run } from './jobs';
import type { Series } from './lh-star';
import { type Figure, format, mean, type Page, type Published } from './page';
import type { Scale } from './scale';

const FROM = 10_000;
const POINTS = 3;
const FROM_A_PLOT = `${POINTS} points: the paper's text rounds what it reads from a plot`;

const STATISTICS = {
  least: (loads: number[]) => Math.min(...loads),
  mean,
  most: (loads: number[]) => Math.max(...loads),
};

/** What the paper says of a curve, and what we get instead where we differ. */
type Claim = [statistic: keyof typeof STATISTICS, published: Published, expected?: number];

interface Variant {
  name: string;
  options: Partial<TableOptions>;
  /** By capacity. */
  claims: Record<number, Claim[]>;
  /** How the claims follow from the paper's words, and where we differ. */
  remark?: string;
  /** It would flatten the other curves. */
  isUnplotted?: boolean;
}

const WITH_COORDINATOR: Variant[] = [
  {
    name: 'No control',
    options: { loadThreshold: 0 },
    claims: {
      50: [
        ['least', 52],
        ['mean', 62],
      ],
      1000: [
        ['least', 50],
        ['mean', [60, 70]],
      ],
    },
  },
  {
    name: 'Threshold 0.8',
    options: { loadThreshold: 0.8 },
    claims: {
      50: [
        ['least', 63],
        ['mean', 68],
      ],
      1000: [
        ['least', 70],
        ['mean', 75, 78],
      ],
    },
    remark: 'Our mean is 78 in every doubling, for the paper\'s "about 75". We do not know why',
  },
  {
    name: 'Threshold 1',
    options: { loadThreshold: 1 },
    claims: {
      50: [
        ['least', 75],
        ['mean', 80],
      ],
      1000: [
        ['least', 90],
        ['mean', [90, 95]],
        ['most', 95, 100],
      ],
    },
    remark: 'Our peak is at 15 buckets. The later ones are at 97',
  },
];

const byToken = (options: Partial<TableOptions>): Partial<TableOptions> => ({ splitControl: 'token', ...options });
const NEAR_THRESHOLD: Claim[] = [
  ['least', 80, 73],
  ['mean', 80],
  ['most', 80, 85],
];
const WIDER_SWING =
  'The paper has large buckets "within a few percent" of 80. Our least is at 15 buckets, and the last doubling stays from 79 to 84';
const STILL_RISING = 'With small buckets we are lower, perhaps because we stop earlier: our mean is still rising';

const WITH_TOKEN: Variant[] = [
  {
    name: 'S1',
    options: byToken({ tokenStrategy: 's1' }),
    claims: {
      50: [
        ['mean', [90, 110]],
        ['most', [130, 150], 126],
      ],
      1000: [['most', 100]],
    },
    remark: STILL_RISING,
  },
  {
    name: 'S1′',
    options: byToken({ tokenStrategy: 's1-prime' }),
    claims: {
      50: [
        ['least', 90],
        ['mean', 110, 104],
        ['most', 130, 118],
      ],
      1000: NEAR_THRESHOLD,
    },
    remark: `${STILL_RISING}. ${WIDER_SWING}`,
  },
  {
    name: 'S2',
    options: byToken({ tokenStrategy: 's2' }),
    claims: {
      50: [
        ['mean', [90, 110]],
        ['most', [100, 130]],
      ],
      1000: [['most', 100]],
    },
  },
  {
    name: 'S2′',
    options: byToken({ tokenStrategy: 's2-prime' }),
    claims: {
      50: [
        ['least', 80],
        ['mean', 90],
        ['most', 110],
      ],
      1000: NEAR_THRESHOLD,
    },
    remark: WIDER_SWING,
  },
  {
    name: 'No control',
    options: byToken({ loadThreshold: 0 }),
    claims: { 50: [['most', [100, 150]]], 1000: [['mean', [70, 100]]] },
    remark: 'The ranges are our reading of "overloaded, but not grossly" and of "higher than with the coordinator"',
  },
  {
    name: 'No control, no cascades',
    options: byToken({ loadThreshold: 0, maxCascade: 1 }),
    claims: { 50: [['most', [200, 1000]]], 1000: [['most', [100, 150]]] },
    remark: 'The ranges are our reading of "grossly" and of "sometimes" overloaded',
    isUnplotted: true,
  },
];

export async function loadSection(page: Page, { load }: Scale): Promise<string[]> {
  const [coordinated, tokened] = await Promise.all([
    compare(
      page,
      load,
      'coordinator',
      WITH_COORDINATOR.filter(({ options }) => load.thresholds.includes(options.loadThreshold ?? 0)),
    ),
    compare(page, load, 'token', load.withToken ? WITH_TOKEN : []),
  ]);
  return [
    '### Figures 10, 13 and 14: load factors',
    `In percent, from ${format(FROM)} to ${format(load.inserts)} inserts, where the paper goes on to a million. The brackets hold our own measurements. With the coordinator:`,
    ...coordinated,
    'With a token in its place, and a threshold of 0.8:',
    ...tokened,
  ];
}

async function compare(
  page: Page,
  { capacities, inserts }: Scale['load'],
  control: string,
  variants: Variant[],
): Promise<string[]> {
  const curves = await Promise.all(
    variants.map(({ options }) =>
      Promise.all(
        capacities.map((bucketRecords) => run('loadFactors', { ...options, bucketRecords }, FROM, inserts, 1)),
      ),
    ),
  );
  const rows = variants.map(({ name, claims, remark }, variant) => ({
    name,
    cells: capacities.map((capacity, position) =>
      claims[capacity].map((it) => figureOf(curves[variant][position], it)),
    ),
    reason: remark === undefined ? FROM_A_PLOT : `${POINTS} points. ${remark}`,
  }));
  const plots = capacities.map((capacity, position) =>
    page.plot(`load-${control}-${capacity}`, {
      title: `Load factor with a ${control}, capacity ${capacity}`,
      xName: 'Inserts',
      yName: 'Load factor',
      lines: Object.fromEntries(
        variants.flatMap(({ name, isUnplotted }, variant) => (isUnplotted ? [] : [[name, curves[variant][position]]])),
      ),
    }),
  );
  const head = capacities.map((it) => `Capacity ${format(it)}`);
  return [page.compare(`Load with a ${control}`, head, rows), ...plots];
}

function figureOf(curve: Series, [label, published, expected]: Claim): Figure {
  const ours = STATISTICS[label](curve.map(([, load]) => 100 * load));
  return { label, ours, published, expected, tolerance: POINTS };
}
