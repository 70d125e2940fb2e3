import { isDeepStrictEqual } from 'node:util';
import { type Command, InvalidArgumentError, Option } from 'commander';
import { PARITY_GROWTHS, SPLIT_CONTROLS, TOKEN_STRATEGIES } from '../lib/cluster/options';
import type { TableOptions } from '../lib/messages';
import { resolveTableOptions, SCHEMES } from '../lib/schemes';
import { parseBytes, wholeNumber } from './parse';

/** What commander makes of the flags below. */
export interface TableFlags extends Partial<Omit<TableOptions, 'bucketCapacityBytes'>> {
  bucketCapacity?: number;
}

const GROWTH_FIELDS = [
  'loadThreshold',
  'merge',
  'parityGrowth',
  'reliabilityTarget',
  'failureProbability',
  'concurrentSplits',
  'presplit',
  'splitControl',
  'tokenStrategy',
  'maxCascade',
  'reserveBuckets',
] as const;
const FIELDS = ['scheme', 'groupSize', 'parity', 'bucketRecords', ...GROWTH_FIELDS] as const;

/** The flags have no defaults of their own: the cluster fills those in, and checks the ranges. */
export function addTableOptions<C extends Command>(command: C): C {
  const choice = (flags: string, description: string, choices: string[]): Option =>
    new Option(flags, description).choices(choices);
  return command
    .addOption(choice('--scheme <scheme>', 'how records are placed and protected (default: rs)', SCHEMES))
    .option('--group-size <m>', 'data buckets in a group, 1 to 32 (default: 4)', wholeNumber(0))
    .option('--parity <k>', 'lost nodes that a group survives, 0 to 8 (default: 1)', wholeNumber(0))
    .option('--bucket-capacity <size>', 'a bucket overflows past this size (default: 64MiB)', parseBytes)
    .addOption(
      new Option('--bucket-records <n>', 'a bucket overflows past this many records instead')
        .argParser(wholeNumber(1))
        .conflicts('bucketCapacity'),
    )
    .option('--load-threshold <load>', 'split only above this load, 0.5 to 1, or `off` (default: 0.8)', parseThreshold)
    .option('--merge', 'merge buckets when the table has emptied (default, except with a token)')
    .option('--no-merge', 'never merge buckets')
    .addOption(choice('--parity-growth <how>', 'raise parity as the table grows (default: none)', PARITY_GROWTHS))
    .option(
      '--reliability-target <p>',
      'raise parity to keep all records available with this probability',
      parseFraction,
    )
    .option('--failure-probability <p>', 'that a bucket is unavailable, for reliability (default: 0.01)', parseFraction)
    .option('--concurrent-splits <n>', 'splits that may run at once, 1 to 16 (default: 1)', wholeNumber(1))
    .option('--presplit', 'a bucket that overflows splits at once, ahead of its turn')
    .addOption(choice('--split-control <who>', 'who decides on splits (default: coordinator)', SPLIT_CONTROLS))
    .addOption(choice('--token-strategy <name>', 'when the holder splits (default: s2-prime)', TOKEN_STRATEGIES))
    .option('--max-cascade <n>', 'splits by token that one insert may set off (default: any number)', wholeNumber(1))
    .option('--reserve-buckets <n>', 'placed in advance, for splits by token (default: 4)', wholeNumber(1));
}

/** Only the options that were given. */
export function tableOptionsFrom(flags: TableFlags): Partial<TableOptions> {
  const entries = [...FIELDS.map((field) => [field, flags[field]]), ['bucketCapacityBytes', flags.bucketCapacity]];
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

/** The arguments that give these options: the basic ones always, and the others where they are not implied. */
export function tableArguments(given: Partial<TableOptions>): string[] {
  const { scheme, groupSize, parity, bucketRecords, bucketCapacityBytes } = resolveTableOptions(given);
  const capacity = bucketRecords ? ['--bucket-records', bucketRecords] : ['--bucket-capacity', bucketCapacityBytes];
  return [
    ...['--scheme', scheme, '--group-size', groupSize, '--parity', parity, ...capacity].map(String),
    ...growthArguments(given),
  ];
}

export function growthArguments(given: Partial<TableOptions>): string[] {
  const options = resolveTableOptions(given);
  const defaults = {
    ...resolveTableOptions({ scheme: options.scheme, splitControl: options.splitControl }),
    splitControl: 'coordinator',
  };
  return GROWTH_FIELDS.filter((field) => !isDeepStrictEqual(options[field], defaults[field])).flatMap((field) => {
    const flag = field.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
    const value = options[field];
    if (typeof value === 'boolean') return [value ? `--${flag}` : `--no-${flag}`];
    return [`--${flag}`, value === 0 ? 'off' : `${value}`];
  });
}

function parseThreshold(text: string): number {
  return text === 'off' ? 0 : parseFraction(text);
}

function parseFraction(text: string): number {
  const value = /^[\d.]+(e-\d+)?$/.test(text) ? Number(text) : Number.NaN;
  if (!(value > 0 && value <= 1)) throw new InvalidArgumentError('Give a number between 0 and 1, such as 0.9.');
  return value;
}
