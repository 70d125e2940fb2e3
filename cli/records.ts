// The commands that read and write records.
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Copies, KeyValueRecord, Table, Undecided } from '../client';
import { MAX_VALUE_BYTES } from '../lib/limits';
import { CheckFailed, globalOptions, printOutcome, UsageError, withClient } from './context';
import { recordToJsonLine } from './data/json-lines';
import { harmlessJson, print, printable, printJson, warn, write } from './output';
import { parseDurationMs, wholeNumber } from './parse';
import { describeUndecided, WHERE_HELP } from './where';

const OUTPUT_CHUNK_CHARACTERS = 64 * 1024;

type LineOf = (record: KeyValueRecord) => string;

interface PutFlags {
  ttl?: number;
  ifVersion?: number;
  ifAbsent?: boolean;
}

interface ScanFlags {
  prefix?: string;
  from?: string;
  to?: string;
  after?: string;
  reverse?: boolean;
  where?: string;
  limit?: number;
  count?: boolean;
  keysOnly?: boolean;
}

export function addRecordCommands(program: Command): void {
  program
    .command('put')
    .description('write a key')
    .argument('<key>', '1 byte to 4 KiB')
    .argument('[value]', 'up to 8 MiB; standard input if left out')
    .option('--ttl <time>', 'expire after this long, such as 30s or 10m (default: never)', parseDurationMs)
    .addOption(ifVersionOption())
    .addOption(new Option('--if-absent', 'only if the key is missing').conflicts('ifVersion'))
    .action(put);
  program
    .command('get')
    .description("print a key's value; with --json, its version and expiry too")
    .argument('<key>', 'the key to read')
    .option('--renew <time>', 'also make it expire this long from now, such as 30s or 10m', parseDurationMs)
    .action(get);
  program
    .command('del')
    .description('delete a key')
    .argument('<key>', 'the key to delete')
    .addOption(ifVersionOption())
    .action(del);
  program
    .command('incr')
    .description('add to a number, and print the result')
    .argument('<key>', 'a missing key counts as 0')
    .argument('[by]', 'a signed 64-bit integer (default: 1)', parseAmount)
    .option('--ttl <time>', 'a new counter expires after this long; one that exists keeps its expiry', parseDurationMs)
    .action(increment);
  program
    .command('scan')
    .description('print the records of a table, in byte order if it is ordered')
    .option('--prefix <prefix>', 'only keys that start with this')
    .option('--from <key>', 'in an ordered table, only this key and those above it')
    .option('--to <key>', 'in an ordered table, only keys below this one')
    .option('--reverse', 'in an ordered table, from the highest key down')
    .option('--after <key>', 'in an ordered table, resume a scan whose last key was this one')
    .option('--where <expression>', WHERE_HELP)
    .option('--limit <count>', 'stop after this many records', wholeNumber(1))
    .option('--keys-only', 'leave the values out')
    .option('--count', 'print only how many there are')
    .action(scan);
  for (const [name, where] of [
    ['floor', 'highest key at or below'],
    ['ceiling', 'lowest key at or above'],
  ] as const) {
    program
      .command(name)
      .description(`print the record of an ordered table with the ${where} this one`)
      .argument('<key>', 'it need not exist')
      .action((key: string, _flags: object, command: Command) => nearest(name, key, command));
  }
}

export function ifVersionOption(): Option {
  const description = 'only if the key has this version, which `get --json` shows';
  return new Option('--if-version <version>', description).argParser(wholeNumber(1));
}

/** A condition that does not hold is a failed check, not wrong usage. */
export function withTable<T>(command: Command, action: (table: Table) => Promise<T>): Promise<T> {
  return withClient(command, (client) => action(client.table(globalOptions(command).table))).catch((error) => {
    throw error.name === 'ConditionFailedError' ? new CheckFailed(error.message) : error;
  });
}

async function put(key: string, text: string | undefined, flags: PutFlags, command: Command): Promise<void> {
  const value = text ?? (await readStandardInput());
  const options = { ttlMs: flags.ttl, ifVersion: flags.ifVersion, ifAbsent: flags.ifAbsent };
  const { version, copies } = await withTable(command, (table) => table.put(key, value, options));
  if (globalOptions(command).json) printJson({ version, copies });
  else warnOfOneCopy(copies);
}

async function get(key: string, { renew }: { renew?: number }, command: Command): Promise<void> {
  const record = await withTable(command, (table) => table.getRecord(key, { renewTtlMs: renew }));
  if (!record) throw noSuchKey(key);
  const { value, version, expiresAtMs, copies } = record;
  if (globalOptions(command).json) {
    const fields = JSON.parse(recordToJsonLine({ key: Buffer.from(key), value }));
    printJson({ ...fields, version, expiresAtMs: expiresAtMs || undefined, copies });
  } else {
    await write(value);
    if (process.stdout.isTTY && value.at(-1) !== 0x0a) print('');
  }
}

async function del(key: string, flags: { ifVersion?: number }, command: Command): Promise<void> {
  const { found: deleted, copies } = await withTable(command, (table) => table.deleteRecord(key, flags));
  if (globalOptions(command).json) printJson({ deleted, copies });
  else warnOfOneCopy(copies);
  if (!deleted) throw noSuchKey(key);
}

async function increment(
  key: string,
  by: bigint | undefined,
  flags: { ttl?: number },
  command: Command,
): Promise<void> {
  const value = await withTable(command, (table) => table.increment(key, by ?? 1n, { ttlMs: flags.ttl }));
  // Written by hand, since JSON.stringify takes no bigint.
  print(globalOptions(command).json ? `{"value":${value}}` : `${value}`);
}

function warnOfOneCopy(copies: Copies): void {
  if (copies === 1) warn('note: only one of the two copies has confirmed the write so far');
}

async function nearest(side: 'floor' | 'ceiling', key: string, command: Command): Promise<void> {
  const record = await withTable(command, (table) => table[side](key));
  if (!record) throw new CheckFailed(`no key is at or ${side === 'floor' ? 'below' : 'above'} ${JSON.stringify(key)}`);
  await printRecords([record], recordLine(command));
}

async function scan({ count, ...selection }: ScanFlags, command: Command): Promise<void> {
  let undecided: Undecided | undefined;
  const options = { ...selection, onUndecided: (found: Undecided) => (undecided = found) };
  await withTable(command, async (table) => {
    if (!count) return printRecords(table.scan(options), selection.keysOnly ? keyLine(command) : recordLine(command));
    const total = await table.count(options);
    printOutcome(command, { count: total }, `${total}`);
  });
  if (undecided !== undefined) warn(`note: ${describeUndecided(undecided)}`);
}

function recordLine(command: Command): LineOf {
  return globalOptions(command).json ? recordToJsonLine : ({ key, value }) => `${printable(key)}\t${printable(value)}`;
}

/** As JSON it has no value at all, since `import` would store an empty one. */
function keyLine(command: Command): LineOf {
  if (!globalOptions(command).json) return ({ key }) => printable(key);
  return (record) => harmlessJson(JSON.stringify({ ...JSON.parse(recordToJsonLine(record)), value: undefined }));
}

async function printRecords(records: AsyncIterable<KeyValueRecord> | KeyValueRecord[], lineOf: LineOf): Promise<void> {
  let chunk = '';
  try {
    for await (const record of records) {
      chunk += `${lineOf(record)}\n`;
      if (chunk.length < OUTPUT_CHUNK_CHARACTERS) continue;
      await write(chunk);
      chunk = '';
    }
  } finally {
    await write(chunk);
  }
}

async function readStandardInput(): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of process.stdin) {
    length += chunk.length;
    if (length > MAX_VALUE_BYTES) throw new UsageError('the value on standard input is over the limit of 8 MiB');
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function parseAmount(text: string): bigint {
  if (/^[+-]?\d+$/.test(text) && BigInt.asIntN(64, BigInt(text)) === BigInt(text)) return BigInt(text);
  throw new InvalidArgumentError('Give a whole number that fits in 64 bits with its sign.');
}

export function noSuchKey(key: string): CheckFailed {
  return new CheckFailed(`key ${JSON.stringify(key)} not found`);
}
