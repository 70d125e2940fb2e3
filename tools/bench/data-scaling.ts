// Times import, export, backup and restore at two sizes a factor of ten apart, with the CLI's peak memory.
// Usage: npm run build && node dist/tools/bench/data-scaling.js [RECORDS of the smaller run, by default 100000]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { cpus, loadavg, tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

const MAIN = join(__dirname, '../../cli/main.js');
const VALUE_BYTES = 100;
const ROWS_PER_WRITE = 1000;

/** Loaded into each command, so that it reports its own processor time and peak resident memory. */
const PROBE = `process.on('exit', () =>
  require('node:fs').writeFileSync(__filename + '.usage', JSON.stringify(process.resourceUsage())));`;

interface Figure {
  seconds: number;
  cpuSeconds: number;
  peakMiB: number;
  /** The machine's, over the last minute: elapsed times compare only if this is low. */
  load: number;
}

function* rows(records: number, header: string, row: (key: string, value: string) => string): Generator<string> {
  yield header;
  for (let first = 0; first < records; first += ROWS_PER_WRITE) {
    const keys = Array.from({ length: Math.min(ROWS_PER_WRITE, records - first) }, (_, index) => `${first + index}`);
    yield keys.map((key) => row(`user:${key.padStart(11, '0')}`, key.padEnd(VALUE_BYTES, 'v'))).join('');
  }
}

async function withCluster<T>(directory: string, action: (endpoint: string) => Promise<T>): Promise<T> {
  const up = spawn(process.execPath, [MAIN, 'up', '--port', '0', '--dir', directory], { stdio: 'pipe' });
  const exited = once(up, 'exit');
  up.stderr.resume();
  try {
    for await (const line of createInterface({ input: up.stdout })) {
      if (line.startsWith('ready ')) return await action(line.slice('ready '.length));
    }
    throw new Error('lhstar up ended before it was ready');
  } finally {
    up.kill('SIGINT');
    await exited;
    rmSync(directory, { recursive: true, force: true });
  }
}

/** Runs one command, and checks that it handled every record. */
async function measure(probe: string, args: string[], records: number): Promise<Figure> {
  const startMs = performance.now();
  const child = spawn(process.execPath, ['--require', probe, MAIN, ...args, '--json'], {
    stdio: ['ignore', 'pipe', 'inherit'],
  });
  const [output, [code]] = await Promise.all([child.stdout.toArray(), once(child, 'exit')]);
  const seconds = (performance.now() - startMs) / 1000;
  if (code !== 0) throw new Error(`lhstar ${args.join(' ')} exited with ${code}`);
  const summary = JSON.parse(output.join(''));
  const handled = (summary.tables?.[0] ?? summary).records;
  if (handled !== records) throw new Error(`lhstar ${args[0]} handled ${handled} records of ${records}`);
  const usage: NodeJS.ResourceUsage = JSON.parse(readFileSync(`${probe}.usage`, 'utf8'));
  const cpuSeconds = (usage.userCPUTime + usage.systemCPUTime) / 1e6;
  return { seconds, cpuSeconds, peakMiB: usage.maxRSS / 1024, load: loadavg()[0] };
}

/** Each write goes to a new cluster, so that no run inherits the buckets of another. */
async function measureAll(directory: string, records: number): Promise<Map<string, Figure>> {
  const [probe, jsonLines, csv, exported, backup] = ['probe.js', 'in.jsonl', 'in.csv', 'out.jsonl', 'backup'].map(
    (name) => join(directory, name),
  );
  writeFileSync(probe, PROBE);
  await writeFile(
    jsonLines,
    rows(records, '', (key, value) => `${JSON.stringify({ key, value })}\n`),
  );
  await writeFile(
    csv,
    rows(records, 'key,text\n', (key, value) => `${key},${value}\n`),
  );
  const clusters: Record<string, string[]>[] = [
    { 'import (JSON Lines)': ['import', jsonLines], export: ['export', exported], backup: ['backup', backup] },
    { restore: ['restore', backup] },
    { 'import (CSV)': ['import', csv] },
  ];
  const figures = new Map<string, Figure>();
  for (const commands of clusters) {
    await withCluster(join(directory, 'cluster'), async (endpoint) => {
      for (const [name, args] of Object.entries(commands)) {
        figures.set(name, await measure(probe, [...args, '--endpoint', endpoint], records));
      }
    });
  }
  if (statSync(exported).size !== statSync(jsonLines).size)
    throw new Error('the export differs in size from the input');
  return figures;
}

async function main(): Promise<void> {
  const records = Number(process.argv[2] ?? 100_000);
  if (!Number.isInteger(records) || records < 1) throw new Error('the number of records must be a whole number');
  const directory = mkdtempSync(join(tmpdir(), 'lhstar-scaling-'));
  try {
    const small = await measureAll(directory, records);
    const large = await measureAll(directory, 10 * records);
    console.log(`${cpus().length} cores of ${cpus()[0].model}, Node ${process.version}\n`);
    console.log(`${records} → ${10 * records} records\n`);
    console.log('| Command | Elapsed, s | CLI processor time, s | CLI peak memory, MiB | Load average |');
    console.log('| --- | --- | --- | --- | --- |');
    for (const [name, first] of small) {
      const second = large.get(name) as Figure;
      const pair = (field: keyof Figure, digits: number): string =>
        `${first[field].toFixed(digits)} → ${second[field].toFixed(digits)}`;
      const time = (field: keyof Figure): string => `${pair(field, 1)} (×${(second[field] / first[field]).toFixed(1)})`;
      console.log(
        `| ${name} | ${time('seconds')} | ${time('cpuSeconds')} | ${pair('peakMiB', 0)} | ${pair('load', 1)} |`,
      );
    }
  } finally {
    rmSync(directory, { recursive: true, force: true });
  }
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
