// `lhstar bench`: the load of `make bench`, on a table of its own in a user's cluster.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Command, InvalidArgumentError, Option } from 'commander';
import type { Client } from '../../client';
import { messageOf } from '../../lib/errors';
import { MAX_VALUE_BYTES } from '../../lib/limits';
import { namedTable, withClient } from '../context';
import { type Job, runJob, type Summary } from '../data/job';
import { columns } from '../output';
import { durationOption, parseBytes, parseDurationMs, wholeNumber } from '../parse';
import { addTableOptions, type TableFlags, tableOptionsFrom } from '../table-options';
import { type LoadResult, median, runLoad } from './load';
import { Records, STAMP_BYTES, type ValueSize } from './records';
import { operationFor, WORKLOADS, type Workload, zipfianDraws } from './workloads';

const WORKLOAD_NAMES = Object.keys(WORKLOADS);
const MAX_RECORDS = 100_000_000;
const MAX_DURATION_MS = 24 * 3_600_000;
const WARM_UP_MS = 1000;

interface BenchFlags extends TableFlags {
  workloads: Workload[];
  records: number;
  valueSize: ValueSize;
  inFlight: number;
  duration: number;
  runs: number;
  gateway?: boolean;
}

interface Figures {
  workload: Workload;
  perSecond: number;
  leastPerSecond: number;
  mostPerSecond: number;
  p50Ms: number;
  p99Ms: number;
}

export function addBenchCommand(program: Command): void {
  const workloads = new Option('--workloads <list>', 'YCSB a (half reads), b (95%), c (all), and writes');
  const command = program
    .command('bench')
    .description('measure the cluster on a new table, which is dropped afterwards; --table gives its name')
    .addOption(workloads.argParser(parseWorkloads).default(WORKLOAD_NAMES, WORKLOAD_NAMES.join()))
    .option('--records <n>', 'how many keys', wholeNumber(1, MAX_RECORDS), 100_000)
    .option('--value-size <size>', 'a size, or `mixed` for 10 B to 16 KB', parseValueSize, 100)
    .option('--in-flight <n>', 'operations at once', wholeNumber(1, 65_536), 256)
    .addOption(durationOption('--duration <time>', 'of each run', '3s', parseDuration))
    .option('--runs <n>', 'of each workload', wholeNumber(1, 1000), 3)
    .option('--gateway', 'send everything through the gateway');
  addTableOptions(command).action(bench);
}

function bench(flags: BenchFlags, command: Command): Promise<void> {
  const name = namedTable(command) ?? `bench-${randomBytes(4).toString('hex')}`;
  const options = flags.gateway ? { direct: false } : {};
  return runJob(command, (job) => withClient(command, (client) => onNewTable(client, name, flags, job), options));
}

/** A table that exists already is refused, and so never dropped. */
async function onNewTable(client: Client, name: string, flags: BenchFlags, job: Job): Promise<Summary> {
  const { records, valueSize, inFlight } = flags;
  const ended = new AbortController();
  await client.admin.createTable(name, tableOptionsFrom(flags));
  try {
    const workloads = await measure(client, name, flags, AbortSignal.any([job.signal, ended.signal]));
    const json = { records, valueSize, inFlight, direct: client.isDirect, workloads };
    return { json, text: describe(workloads, client.isDirect).join('\n') };
  } catch (error) {
    throw job.signal.reason ?? error;
  } finally {
    ended.abort();
    await client.admin.dropTable(name).catch((error) => job.note(`drop table ${name} yourself: ${messageOf(error)}`));
  }
}

async function measure(client: Client, name: string, flags: BenchFlags, signal: AbortSignal): Promise<Figures[]> {
  const store = client.table(name);
  const records = new Records(flags.records, flags.valueSize);
  const draws = zipfianDraws(records.count);
  await records.writeAll(store, signal);
  const figures: Figures[] = [];
  for (const workload of flags.workloads) {
    const operation = operationFor(workload, records, store, draws);
    const run = (durationMs: number): Promise<LoadResult> =>
      runLoad(flags.inFlight, sleep(durationMs, undefined, { signal }), operation);
    await run(Math.min(WARM_UP_MS, flags.duration));
    const results: LoadResult[] = [];
    while (results.length < flags.runs) results.push(await run(flags.duration));
    figures.push(figuresOf(workload, results));
  }
  return figures;
}

function figuresOf(workload: Workload, results: LoadResult[]): Figures {
  const rates = results.map(({ perSecond }) => Math.round(perSecond));
  return {
    workload,
    perSecond: Math.round(median(rates)),
    leastPerSecond: Math.min(...rates),
    mostPerSecond: Math.max(...rates),
    p50Ms: median(results.map(({ p50Ms }) => p50Ms)),
    p99Ms: median(results.map(({ p99Ms }) => p99Ms)),
  };
}

function describe(workloads: Figures[], isDirect: boolean): string[] {
  const rows = workloads.map(({ workload, perSecond, leastPerSecond, mostPerSecond, p50Ms, p99Ms }) => [
    workload,
    `${perSecond} (${leastPerSecond} to ${mostPerSecond})`,
    p50Ms.toFixed(2),
    p99Ms.toFixed(2),
  ]);
  const route = isDirect ? 'straight to the nodes' : 'through the gateway';
  return [
    ...columns([['workload', 'operations a second', 'p50 ms', 'p99 ms'], ...rows]),
    `Medians of the runs, ${route}. Every value that was read was right.`,
  ];
}

function parseWorkloads(text: string): string[] {
  const names = text.toLowerCase().split(',');
  if (names.every((name) => WORKLOAD_NAMES.includes(name))) return names;
  throw new InvalidArgumentError(`Give some of ${WORKLOAD_NAMES.join(', ')}, with commas between.`);
}

function parseValueSize(text: string): ValueSize {
  if (text === 'mixed') return text;
  const bytes = parseBytes(text);
  if (bytes >= STAMP_BYTES && bytes <= MAX_VALUE_BYTES) return bytes;
  throw new InvalidArgumentError(`Give a size from ${STAMP_BYTES} bytes to 8MiB, or \`mixed\`.`);
}

function parseDuration(text: string): number {
  const durationMs = parseDurationMs(text);
  if (durationMs > MAX_DURATION_MS) throw new InvalidArgumentError('Give a day at most.');
  return durationMs;
}
