// The commands that move a table's records in bulk. Each runs as a *job* (job.ts), and says how far it got if it fails.
//
// `import` reads bytes into text (lines.ts), text into records (read-records.ts), and writes those in batches. Every
// stage passes on what came before a bad line, so the outcome does not depend on how the input was cut into reads.
// `backup` and `restore` use a binary format of their own (backup-format.ts), which also keeps versions and expiry.
import { type Command, InvalidArgumentError, Option } from 'commander';
import { globalOptions, namedTable } from '../context';
import { wholeNumber } from '../parse';
import { addTableOptions, tableOptionsFrom } from '../table-options';
import { WHERE_HELP } from '../where';
import { runJob } from './job';
import { parseTtlMs } from './lifetime';

export function addDataCommands(program: Command): void {
  addImport(program);
  addExport(program);
  addBackup(program);
  addRestore(program);
}

function addImport(program: Command): void {
  program
    .command('import')
    .description('write the records of a CSV, JSON Lines or JSON array file into a table')
    .argument('[file]', 'the file, or - for standard input', '-')
    .option('--key-column <name>', 'the CSV column or JSON field that holds the key (default: key)', parseName)
    .option('--value-column <name>', 'the one that holds the value (default: the whole row, as JSON)', parseName)
    .option('--ttl <time>', 'expire the records after this long, such as 30s or 10m', parseTtlMs)
    .option('--ttl-column <name>', "the column or field with each record's lifetime; if empty, --ttl holds", parseName)
    .addOption(new Option('--ttl-unit <unit>', 'of bare numbers in --ttl-column').choices(['ms', 's', 'm', 'h', 'd']))
    .option('--columns <a,b>', 'name the columns of a file with no header; the first is the default key', parseColumns)
    .option('--comment <mark>', "skip lines that start with this, such as '#'", parseCommentMark)
    .addOption(
      new Option('--format <format>', 'by default, from the file name or content').choices(['csv', 'json', 'jsonl']),
    )
    .option('--encoding <name>', 'of a file that is neither UTF-8 nor UTF-16, such as windows-1252')
    .option('--delimiter <character>', 'between CSV cells; "tab" for a tab (default: detected)', parseDelimiter)
    .option('--header-line <n>', 'the line that names the CSV columns (default: detected)', wholeNumber(1))
    .addOption(
      new Option(
        '--quotes <rule>',
        'none: quotes in CSV are text; standard: trust a quoted cell even if its lines look like rows',
      ).choices(['none', 'standard']),
    )
    .option('--pad-rows', 'fill CSV rows that are shorter than the header with empty cells')
    .option('--dry-run', 'check and count the input, and write nothing')
    .action((file: string, flags, command: Command) => {
      const { importFile } = require('./import') as typeof import('./import');
      return runJob(command, (job) => importFile(file, { ...flags, table: globalOptions(command).table }, job));
    });
}

function addExport(program: Command): void {
  program
    .command('export')
    .description('print the keys and values of a table as JSON Lines')
    .argument('[file]', 'the file to write, or - for standard output', '-')
    .option('--prefix <prefix>', 'only keys that start with this')
    .option('--where <expression>', WHERE_HELP)
    .action((file: string, { prefix, where }, command: Command) => {
      const { exportTable } = require('./export') as typeof import('./export');
      return runJob(command, (job) => exportTable(file, { table: globalOptions(command).table, prefix, where }, job));
    });
}

function addBackup(program: Command): void {
  program
    .command('backup')
    .description('save every table (or just --table) with options, versions and expiry to one file')
    .argument('<file>', 'the file to write, or - for standard output')
    .action((file: string, _flags, command: Command) => {
      const { backUp } = require('./backup') as typeof import('./backup');
      return runJob(command, (job) => backUp(file, namedTable(command), job));
    });
}

function addRestore(program: Command): void {
  const restore = program
    .command('restore')
    .description('check a backup, then recreate its tables (or just --table); table options reshape them')
    .argument('<file>', 'the backup, or - for standard input')
    .option('--as <name>', 'restore one table under another name', parseName)
    .option('--replace', 'drop tables that have records, instead of refusing')
    .addOption(new Option('--resume', 'finish a restore that failed: write only the missing keys').conflicts('replace'))
    .option('--check', 'check the backup and list its tables; needs no cluster');
  addTableOptions(restore).action((file: string, flags, command: Command) => {
    const { restoreBackup } = require('./restore') as typeof import('./restore');
    const { as, replace, resume, check } = flags;
    const options = { onlyTable: namedTable(command), shape: tableOptionsFrom(flags), as, replace, resume, check };
    return runJob(command, (job) => restoreBackup(file, options, job));
  });
}

function parseName(text: string): string {
  if (text.trim() === '') throw new InvalidArgumentError('Give a name.');
  return text;
}

function parseColumns(text: string): string[] {
  const names = text.split(',').map((name) => name.trim());
  if (!names.includes('') && new Set(names).size === names.length) return names;
  throw new InvalidArgumentError('Give each column a name of its own, with commas between them.');
}

function parseCommentMark(text: string): string {
  if (/^[^\s"]+$/.test(text)) return text;
  throw new InvalidArgumentError("Give the characters that start a comment, such as '#', without spaces or quotes.");
}

function parseDelimiter(text: string): string {
  if (/^(tab|\\t)$/i.test(text)) return '\t';
  if (/^[^"\r\n]$/u.test(text)) return text;
  throw new InvalidArgumentError('Give one character other than a quote, or "tab".');
}
