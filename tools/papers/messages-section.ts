// LH* Tables I and II, and Figure 8.
import { run } from './jobs';
import type { Series } from './lh-star';
import { type Page, table } from './page';
import { TABLE_ONE, TABLE_TWO, TABLE_TWO_STOPS } from './published';

const INSERTS = 1_000_000;
/** The slowest client makes only a hundred inserts in the shorter run, so its row is a mean. */
const SLOW_RATIO = 1000;
const SLOW_RUNS = [10, 2];
const CONVERGING_CLIENTS = 10;

export const mean = (values: number[]): number => values.reduce((sum, value) => sum + value, 0) / values.length;

export async function tableOneSection(page: Page): Promise<string[]> {
  const rows = Object.entries(TABLE_ONE).map(async ([capacity, published]) => {
    const ours = await run('buildAndSearch', Number(capacity), INSERTS, 1);
    const cell = (field: keyof typeof ours, digits: number, tolerance?: number): string =>
      page.beside(`Table I, capacity ${capacity}, ${field}`, ours[field], published[field], digits, tolerance);
    const messages = (['perInsert', 'perAcknowledgedInsert', 'perSearch'] as const).map((field) =>
      cell(field, 3, 0.01),
    );
    return [capacity, cell('addressingErrors', 0), ...messages, cell('buckets', 0, 0.03)];
  });
  return [
    '### Table I: building and searching a file',
    'One client makes 1,000,000 inserts with no load control. Then 30 new clients make 1,000 searches each. Messages must be within 1% of the published figures, and buckets within 3%.',
    table(
      ['Capacity', 'Addressing errors', 'Messages an insert', 'With replies', 'Messages a search', 'Buckets'],
      await Promise.all(rows),
    ),
  ];
}

export async function tableTwoSection(page: Page): Promise<string[]> {
  const capacities = Object.keys(TABLE_TWO).map(Number);
  const rows = Object.keys(TABLE_TWO[capacities[0]])
    .map(Number)
    .map(async (ratio) => {
      const measured = await Promise.all(capacities.map((capacity) => measureTwoClients(capacity, ratio)));
      const cells = TABLE_TWO_STOPS.flatMap((inserts, stop) =>
        capacities.map((capacity, position) => {
          const what = `Table II, capacity ${capacity}, ${inserts} inserts, ${ratio}:1`;
          const [ours, published] = [measured[position][stop], TABLE_TWO[capacity][ratio][stop]];
          return [0, 1].map((client) => page.beside(what, ours[client], published[client], 3, 0.03)).join('<br>');
        }),
      );
      return [`${ratio}:1`, ...cells];
    });
  const head = TABLE_TWO_STOPS.flatMap((inserts) =>
    capacities.map((it) => `Capacity ${it}, ${inserts.toLocaleString('en-US')} inserts`),
  );
  return [
    '### Table II: a fast and a slow client',
    `Messages for each acknowledged insert, without those of splits: the fast client's above the slow one's. They must be within 3%. The last row is the mean of ${SLOW_RUNS[0]} shorter and ${SLOW_RUNS[1]} longer runs.`,
    table(['Ratio', ...head], await Promise.all(rows)),
  ];
}

/** A longer run passes through the shorter one's end. */
async function measureTwoClients(capacity: number, ratio: number): Promise<number[][]> {
  const [shortRuns, longRuns] = ratio === SLOW_RATIO ? SLOW_RUNS : [1, 1];
  const runs = await Promise.all(
    Array.from({ length: shortRuns }, (_, seed) =>
      run('twoClients', capacity, ratio, TABLE_TWO_STOPS.slice(0, seed < longRuns ? 2 : 1), seed + 2),
    ),
  );
  return TABLE_TWO_STOPS.map((_, stop) =>
    [0, 1].map((client) => mean(runs.filter((cells) => stop < cells.length).map((cells) => cells[stop][client]))),
  );
}

export async function convergenceSection(page: Page): Promise<string[]> {
  const sizes = [128, 256, 512].flatMap((first) => [
    first,
    first + 1,
    ...[1, 2, 3, 4, 5, 6, 7].map((it) => first + (it * first) / 8),
  ]);
  const { errors, searches } = await run('convergence', [...sizes, 1024], CONVERGING_CLIENTS, 1);
  const at = (series: Series, wanted: (size: number) => boolean): number[] =>
    series.filter(([size]) => wanted(size)).map(([, value]) => value);
  const listed = (list: number[]): string =>
    at(errors, (size) => list.includes(size))
      .map((it) => it.toFixed(1))
      .join(', ');
  const lastDoubling = (size: number): boolean => size > 513;
  const late = at(errors, lastDoubling);
  return [
    '### Figure 8: how an image converges',
    `New clients search until their image is the true one, ${CONVERGING_CLIENTS} of them at each size of the file.`,
    page.plot('convergence', {
      title: 'Addressing errors until the image is true',
      xName: 'Buckets',
      yName: 'Errors',
      lines: { lhstar: errors, 'The bound, log2 of the buckets': errors.map(([size]) => [size, Math.log2(size)]) },
    }),
    table(
      ['', 'lhstar', 'The paper'],
      [
        ['Errors at 129, 257 and 513 buckets', listed([129, 257, 513]), '1'],
        ['Errors at 128, 256, 512 and 1,024', listed([128, 256, 512, 1024]), 'At most 7, 8, 9 and 10'],
        [
          'Errors in the last doubling',
          `${Math.min(...late).toFixed(1)} to ${Math.max(...late).toFixed(1)}`,
          'About 6 to 8',
        ],
        ['Searches in the last doubling', Math.round(mean(at(searches, lastDoubling))), 'About 1,000'],
      ],
    ),
  ];
}
