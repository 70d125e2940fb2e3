// The commands that create, alter, list and drop tables.
import { createInterface } from 'node:readline';
import type { Command } from 'commander';
import type { Admin, ExpectedSize } from '../client';
import type { TableDescription, TableOptions } from '../lib/messages';
import { schemeOptions } from '../lib/schemes';
import { CheckFailed, globalOptions, UsageError, withClient } from './context';
import { withAccount } from './data/wording';
import { columns, counted, formatBytes, print, printJson } from './output';
import { parseBytes, wholeNumber } from './parse';
import { addTableOptions, growthArguments, type TableFlags, tableOptionsFrom } from './table-options';

export function addTableCommands(program: Command): void {
  const table = program.command('table').description('create, alter, list or drop tables');
  addExpectedOptions(addTableOptions(table.command('create')))
    .description('create a table')
    .argument('<name>', "1 to 63 letters, digits, '.', '_' or '-'")
    .action(create);
  addExpectedOptions(table.command('alter'))
    .description(
      "change a table's parity, its expected size, or whether it merges; its buckets follow in the background",
    )
    .argument('<name>', 'the table to change')
    .option('--parity <k>', 'lost nodes that a group survives, 0 to 8', wholeNumber(0))
    .option('--merge', 'merge buckets or leaves when they have emptied')
    .option('--no-merge', 'start no more merges')
    .action(alter);
  table.command('list').description('list the tables').action(list);
  table
    .command('drop')
    .description('remove a table and all its records; on a terminal, it asks first if there are any')
    .argument('<name>', 'the table to remove')
    .option('-y, --yes', 'do not ask')
    .action(drop);
}

interface ExpectedFlags {
  expectedSize?: number;
  expectedRecords?: number;
}

function addExpectedOptions(command: Command): Command {
  const size = (text: string): number => (text === '0' ? 0 : parseBytes(text));
  return command
    .option(
      '--expected-size <size>',
      'split in advance for this much of keys and values; 0 to let it shrink again',
      size,
    )
    .option('--expected-records <n>', 'and for this many records', wholeNumber(0));
}

function expectedSizeFrom({ expectedSize: bytes, expectedRecords: records }: ExpectedFlags): ExpectedSize | undefined {
  return bytes === undefined && records === undefined ? undefined : { bytes, records };
}

export function describeOptions(options: TableOptions | undefined): string {
  if (!options) return '';
  const { scheme, groupSize, parity, bucketRecords, bucketCapacityBytes } = options;
  const capacity = bucketRecords > 0 ? counted(bucketRecords, 'record') : formatBytes(bucketCapacityBytes);
  const basics = schemeOptions(scheme).hasLeaves
    ? `${scheme}, two copies, ${capacity} a leaf`
    : `${scheme}, group size ${groupSize}, parity ${parity}, ${capacity} a bucket`;
  const growth = growthArguments(options).join(' ');
  return growth === '' ? basics : `${basics}, ${growth}`;
}

async function create(name: string, flags: TableFlags & ExpectedFlags, command: Command): Promise<void> {
  const size = expectedSizeFrom(flags);
  await withClient(command, async ({ admin }) => {
    const table = await admin.createTable(name, tableOptionsFrom(flags));
    const kept = (error: unknown) =>
      Promise.reject(withAccount(error, `Table "${name}" exists, with no expected size.`));
    report(command, 'created', table, size && (await admin.expectSize(name, size).catch(kept)));
  });
}

async function alter(name: string, flags: TableFlags & ExpectedFlags, command: Command): Promise<void> {
  const { parity, merge } = flags;
  const size = expectedSizeFrom(flags);
  if (parity === undefined && merge === undefined && size === undefined)
    throw new UsageError('give --parity, --merge or --no-merge, or an expected size');
  await withClient(command, async ({ admin }) => {
    const buckets = size && (await admin.expectSize(name, size));
    report(command, 'altered', await admin.alterTable(name, { parity, merge }), buckets);
  });
}

async function list(_flags: object, command: Command): Promise<void> {
  const tables = await withClient(command, ({ admin }) => admin.listTables());
  if (globalOptions(command).json) printJson(tables.map(({ name, options }) => ({ name, ...options })));
  else for (const line of columns(tables.map(({ name, options }) => [name, describeOptions(options)]))) print(line);
}

async function drop(name: string, { yes }: { yes?: boolean }, command: Command): Promise<void> {
  const isAttended = process.stdin.isTTY && process.stdout.isTTY && process.stderr.isTTY;
  await withClient(command, async ({ admin }) => {
    if (isAttended && !yes) await confirmDrop(admin, name);
    await admin.dropTable(name);
  });
  print(globalOptions(command).json ? JSON.stringify({ dropped: name }) : `dropped table ${name}`);
}

async function confirmDrop(admin: Admin, name: string): Promise<void> {
  const table = (await admin.status()).tables.find((it) => it.name === name);
  // A bucket that does not answer counts as empty, whatever it holds.
  if (table === undefined || (table.records === 0 && table.buckets.every(({ state }) => state === 'ready'))) return;
  const contents = table.records > 0 ? `its ${counted(table.records, 'record')}` : 'any records that it has';
  process.stderr.write(`Drop table ${name} and ${contents} for good? [y/N] `);
  const lines = createInterface({ input: process.stdin });
  const { value: answer = '' } = await lines[Symbol.asyncIterator]().next();
  lines.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new CheckFailed(`table ${name} is kept`);
}

function report(command: Command, verb: string, { name, options }: TableDescription, expectedBuckets?: number): void {
  if (globalOptions(command).json) printJson({ name, ...options, expectedBuckets });
  else print(`${verb} table ${name}: ${describeOptions(options)}${describeExpected(expectedBuckets)}`);
}

export function describeExpected(buckets: number | undefined): string {
  return buckets ? `, at least ${counted(buckets, 'bucket')} for its expected size` : '';
}
