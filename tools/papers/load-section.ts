// LH* Figures 10, 13 and 14. The published values are those that the paper's text gives for its curves.
import type { TableOptions } from '../../lib/messages';
import { run } from './jobs';
import type { Series } from './lh-star';
import { mean } from './messages-section';
import { type Page, table } from './page';

const FROM = 10_000;
const INSERTS = 250_000;
const CAPACITIES = [50, 1000];

interface Variant {
  name: string;
  options: Partial<TableOptions>;
  /** For each capacity. */
  published: [string, string];
}

const WITH_COORDINATOR: Variant[] = [
  { name: 'No control', options: { loadThreshold: 0 }, published: ['Least 52, mean 62', 'Least 50, mean 60 to 70'] },
  {
    name: 'Threshold 0.8',
    options: { loadThreshold: 0.8 },
    published: ['Least 63, mean 68', 'Least over 70, mean about 75'],
  },
  { name: 'Threshold 0.9', options: { loadThreshold: 0.9 }, published: ['', ''] },
  { name: 'Threshold 1', options: { loadThreshold: 1 }, published: ['Least about 75, mean almost 80', '90 to 95'] },
];

const byToken = (options: Partial<TableOptions>): Partial<TableOptions> => ({ splitControl: 'token', ...options });
const NEAR_THRESHOLD = 'Within a few points of 80';

const WITH_TOKEN: Variant[] = [
  { name: 'No control', options: byToken({ loadThreshold: 0 }), published: ['Above 100', ''] },
  { name: 'S1', options: byToken({ tokenStrategy: 's1' }), published: ['Peaks of 130 to 150', 'Peaks of 100'] },
  {
    name: 'S1′',
    options: byToken({ tokenStrategy: 's1-prime' }),
    published: ['90 to 130, mostly about 110', NEAR_THRESHOLD],
  },
  { name: 'S2', options: byToken({ tokenStrategy: 's2' }), published: ['Mostly below 130', 'Peaks of 100'] },
  { name: 'S2′', options: byToken({ tokenStrategy: 's2-prime' }), published: ['Mostly 80 to 100', NEAR_THRESHOLD] },
];

const NO_CASCADES: Variant = {
  name: 'No control, no cascades',
  options: byToken({ loadThreshold: 0, maxCascade: 1 }),
  published: ['Far above 100, and rising', 'Sometimes above 100'],
};

export async function loadSection(page: Page): Promise<string[]> {
  const [coordinated, tokened] = await Promise.all([
    compare(page, 'coordinator', WITH_COORDINATOR, []),
    compare(page, 'token', WITH_TOKEN, [NO_CASCADES]),
  ]);
  const [from, to] = [FROM, INSERTS].map((it) => it.toLocaleString('en-US'));
  return [
    '### Figures 10, 13 and 14: load factors',
    `In percent, from ${from} to ${to} inserts, where the paper goes on to a million. Ours are the least, the mean and the most, and the paper's are those that its text gives. With the coordinator:`,
    ...coordinated,
    'With a token in its place, and a threshold of 0.8:',
    ...tokened,
  ];
}

/** `unplotted` would flatten the other curves. */
async function compare(page: Page, control: string, plotted: Variant[], unplotted: Variant[]): Promise<string[]> {
  const variants = [...plotted, ...unplotted];
  const curves = await Promise.all(
    variants.map(({ options }) =>
      Promise.all(
        CAPACITIES.map((bucketRecords) => run('loadFactors', { ...options, bucketRecords }, FROM, INSERTS, 1)),
      ),
    ),
  );
  const head = CAPACITIES.flatMap((capacity) => [`Capacity ${capacity}`, 'The paper']);
  const rows = variants.map(({ name, published }, variant) => [
    name,
    ...curves[variant].flatMap((curve, it) => [summaryOf(curve), published[it]]),
  ]);
  const plots = CAPACITIES.map((capacity, position) =>
    page.plot(`load-${control}-${capacity}`, {
      title: `Load factor with a ${control}, capacity ${capacity}`,
      xName: 'Inserts',
      yName: 'Load factor',
      lines: Object.fromEntries(plotted.map(({ name }, variant) => [name, curves[variant][position]])),
    }),
  );
  return [table(['', ...head], rows), ...plots];
}

function summaryOf(curve: Series): string {
  const loads = curve.map(([, load]) => 100 * load);
  return [Math.min(...loads), mean(loads), Math.max(...loads)].map(Math.round).join(', ');
}
