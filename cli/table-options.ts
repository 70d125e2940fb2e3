import { type Command, Option } from 'commander';
import type { TableOptions } from '../lib/messages';
import { parseBytes, wholeNumber } from './parse';

/** What commander makes of the flags below. */
export interface TableFlags {
  scheme?: string;
  groupSize?: number;
  parity?: number;
  bucketCapacity?: number;
  bucketRecords?: number;
}

/** The flags have no defaults of their own: the cluster fills those in, and checks the ranges. */
export function addTableOptions<C extends Command>(command: C): C {
  return command
    .option('--scheme <scheme>', 'how records are protected (default: rs)')
    .option('--group-size <m>', 'data buckets in a group, 1 to 32 (default: 4)', wholeNumber(0))
    .option('--parity <k>', 'lost nodes that a group survives, 0 to 8 (default: 1)', wholeNumber(0))
    .option('--bucket-capacity <size>', 'a bucket overflows past this size (default: 64MiB)', parseBytes)
    .addOption(
      new Option('--bucket-records <n>', 'a bucket overflows past this many records instead')
        .argParser(wholeNumber(1))
        .conflicts('bucketCapacity'),
    );
}

/** Only the options that were given. */
export function tableOptionsFrom(flags: TableFlags): Partial<TableOptions> {
  const { scheme, groupSize, parity, bucketCapacity: bucketCapacityBytes, bucketRecords } = flags;
  const options = { scheme, groupSize, parity, bucketCapacityBytes, bucketRecords };
  return Object.fromEntries(Object.entries(options).filter(([, value]) => value !== undefined));
}
