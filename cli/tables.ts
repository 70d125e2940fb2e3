import type { Command } from 'commander';
import type { TableDescription, TableOptions } from '../lib/messages';
import { schemeOptions } from '../lib/schemes';
import { globalOptions, UsageError, withClient } from './context';
import { columns, counted, formatBytes, print, printJson } from './output';
import { wholeNumber } from './parse';
import { addTableOptions, growthArguments, type TableFlags, tableOptionsFrom } from './table-options';

export function addTableCommands(program: Command): void {
  const table = program.command('table').description('create, alter, list or drop tables');
  addTableOptions(table.command('create').description('create a table').argument('<name>')).action(create);
  table
    .command('alter')
    .description("change a table's parity, or whether it merges; its buckets follow in the background")
    .argument('<name>')
    .option('--parity <k>', 'lost nodes that a group survives, 0 to 8', wholeNumber(0))
    .option('--merge', 'merge buckets or leaves when they have emptied')
    .option('--no-merge', 'start no more merges')
    .action(alter);
  table.command('list').description('list the tables').action(list);
  table.command('drop').description('remove a table and all its records').argument('<name>').action(drop);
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

async function drop(name: string, _flags: object, command: Command): Promise<void> {
  await withClient(command, ({ admin }) => admin.dropTable(name));
  print(globalOptions(command).json ? JSON.stringify({ dropped: name }) : `dropped table ${name}`);
}

function report(command: Command, verb: string, { name, options }: TableDescription): void {
  if (globalOptions(command).json) printJson({ name, ...options });
  else print(`${verb} table ${name}: ${describeOptions(options)}`);
}
