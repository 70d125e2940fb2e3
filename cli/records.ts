import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Table, Undecided } from '../client';
import { hasCode, messageOf, StatusCode } from '../lib/errors';
import { MAX_VALUE_BYTES } from '../lib/limits';
import { CheckFailed, globalOptions, UsageError, withClient } from './context';
import { recordToJsonLine } from './data/json-lines';
import { print, printable, printJson, warn, write } from './output';
import { parseDurationMs, wholeNumber } from './parse';
import { describeUndecided, WHERE_HELP } from './where';

const OUTPUT_CHUNK_CHARACTERS = 64 * 1024;

interface PutFlags {
  ttl?: number;
  ifVersion?: number;
  ifAbsent?: boolean;
}

interface ScanFlags {
  prefix?: string;
  where?: string;
  limit?: number;
  count?: boolean;
}

export function addRecordCommands(program: Command): void {
  program
    .command('put')
    .description('write a key')
    .argument('<key>')
    .argument('[value]', 'standard input if left out')
    .option('--ttl <time>', 'expire after this long, such as 30s or 10m', parseDurationMs)
    .option('--if-version <version>', 'only if the key has this version', wholeNumber(1))
    .addOption(new Option('--if-absent', 'only if the key is missing').conflicts('ifVersion'))
    .action(put);
  program.command('get').description("print a key's value").argument('<key>').action(get);
  program.command('del').description('delete a key').argument('<key>').action(del);
  program
    .command('incr')
    .description('add to a number, and print the result')
    .argument('<key>')
    .argument('[by]', 'a signed 64-bit integer (default: 1)', parseAmount)
    .action(increment);
  program
    .command('scan')
    .description('print the records of a table, in no particular order')
    .option('--prefix <prefix>', 'only keys that start with this')
    .option('--where <expression>', WHERE_HELP)
    .option('--limit <count>', 'stop after this many records', wholeNumber(1))
    .option('--count', 'print only how many there are')
    .action(scan);
}

function withTable<T>(command: Command, action: (table: Table) => Promise<T>): Promise<T> {
  return withClient(command, (client) => action(client.table(globalOptions(command).table)));
}

async function put(key: string, text: string | undefined, flags: PutFlags, command: Command): Promise<void> {
  const value = text ?? (await readStandardInput());
  const options = { ttlMs: flags.ttl, ifVersion: flags.ifVersion, ifAbsent: flags.ifAbsent };
  const { version } = await withTable(command, (table) => table.put(key, value, options)).catch((error) => {
    throw hasCode(error, StatusCode.FAILED_PRECONDITION) ? new CheckFailed(messageOf(error)) : error;
  });
  if (globalOptions(command).json) printJson({ version });
}

async function get(key: string, _flags: object, command: Command): Promise<void> {
  const record = await withTable(command, (table) => table.getRecord(key));
  if (!record) throw noSuchKey(key);
  const { value, version, expiresAtMs } = record;
  if (globalOptions(command).json) {
    const fields = JSON.parse(recordToJsonLine({ key: Buffer.from(key), value }));
    printJson({ ...fields, version, expiresAtMs: expiresAtMs || undefined });
  } else {
    await write(value);
    if (process.stdout.isTTY && value.at(-1) !== 0x0a) print('');
  }
}

async function del(key: string, _flags: object, command: Command): Promise<void> {
  const deleted = await withTable(command, (table) => table.delete(key));
  if (globalOptions(command).json) printJson({ deleted });
  if (!deleted) throw noSuchKey(key);
}

async function increment(key: string, by: bigint | undefined, _flags: object, command: Command): Promise<void> {
  const value = await withTable(command, (table) => table.increment(key, by ?? 1n));
  // Written by hand, since JSON.stringify takes no bigint.
  print(globalOptions(command).json ? `{"value":${value}}` : `${value}`);
}

async function scan({ prefix, where, limit, count }: ScanFlags, command: Command): Promise<void> {
  const { json } = globalOptions(command);
  let undecided: Undecided | undefined;
  const options = { prefix, where, limit, onUndecided: (found: Undecided) => (undecided = found) };
  await withTable(command, async (table) => {
    if (!count) return printRecords(table.scan(options), json);
    const total = await table.count(options);
    print(json ? JSON.stringify({ count: total }) : `${total}`);
  });
  if (undecided !== undefined) warn(`note: ${describeUndecided(undecided)}`);
}

async function printRecords(records: AsyncIterable<{ key: Buffer; value: Buffer }>, json: boolean): Promise<void> {
  let chunk = '';
  try {
    for await (const record of records) {
      chunk += json ? `${recordToJsonLine(record)}\n` : `${printable(record.key)}\t${printable(record.value)}\n`;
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

function noSuchKey(key: string): CheckFailed {
  return new CheckFailed(`key ${JSON.stringify(key)} not found`);
}
