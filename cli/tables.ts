// The commands that create, alter, list and drop tables.
import { createInterface } from 'node:readline';
import type { Command } from 'commander';
import type { Admin } from '../client';
import type { TableDescription, TableOptions } from '../lib/messages';
import { schemeOptions } from '../lib/schemes';
import { CheckFailed, globalOptions, UsageError, withClient } from './context';
import { columns, counted, formatBytes, print, printJson } from './output';
import { wholeNumber } from './parse';
import { addTableOptions, growthArguments, type TableFlags, tableOptionsFrom } from './table-options';

export function addTableCommands(program: Command): void {
  const table = program.command('table').description('create, alter, list or drop tables');
  addTableOptions(table.command('create'))
    .description('create a table')
    .argument('<name>', "1 to 63 letters, digits, '.', '_' or '-'")
    .action(create);
  table
    .command('alter')
    .description("change a table's parity, or whether it merges; its buckets follow in the background")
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

async function create(name: string, flags: TableFlags, command: Command): Promise<void> {
  report(
    command,
    'created',
    await withClient(command, ({ admin }) => admin.createTable(name, tableOptionsFrom(flags))),
  );
}

async function alter(name: string, { parity, merge }: TableFlags, command: Command): Promise<void> {
  if (parity === undefined && merge === undefined) throw new UsageError('give --parity, --merge or --no-merge');
  report(command, 'altered', await withClient(command, ({ admin }) => admin.alterTable(name, { parity, merge })));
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

function report(command: Command, verb: string, { name, options }: TableDescription): void {
  if (globalOptions(command).json) printJson({ name, ...options });
  else print(`${verb} table ${name}: ${describeOptions(options)}`);
}
