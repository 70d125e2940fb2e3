import type { Client } from '../../client';
import { UsageError } from '../context';
import { counted } from '../output';
import { writeInBatches } from './batch-writer';
import { openInput, STANDARD_STREAM } from './files';
import { Headroom, LEAST_BYTES } from './headroom';
import { ImportLedger, type Put } from './import-ledger';
import type { InputRecord } from './input-record';
import type { Job, Summary } from './job';
import { type ReadOptions, readRecords } from './read-records';
import { RepeatCounter } from './repeat-counter';
import { quoted, withAccount } from './wording';

// The package has a CommonJS build, but its types describe only the ES module.
const xxhash: () => Promise<{ h64Raw: (bytes: Uint8Array) => bigint }> = require('xxhash-wasm');

export interface ImportOptions extends ReadOptions {
  table: string;
  dryRun?: boolean | undefined;
}

/** The first keys keep their line numbers, to give an example of a repeat. */
const REMEMBERED_KEYS = 50_000;

export async function importFile(path: string, options: ImportOptions, job: Job): Promise<Summary> {
  if (path === STANDARD_STREAM && process.stdin.isTTY) {
    throw new UsageError('name a file to import, or pipe one to standard input');
  }
  const reading = new AbortController();
  job.signal.addEventListener('abort', () => reading.abort(job.signal.reason));
  const input = await openInput(path, reading.signal);
  let readBytes = 0;
  async function* chunks(): AsyncGenerator<Buffer> {
    job.progress.start(options.dryRun ? 'Checking' : 'Importing', 'bytes', input.sizeBytes);
    for await (const chunk of input.chunks) {
      yield chunk;
      readBytes += chunk.length;
      job.progress.advance(chunk.length);
    }
  }

  const ledger = new ImportLedger();
  const tally = new KeyTally((await xxhash()).h64Raw);
  const run = (write: (batch: InputRecord[]) => Promise<void>): Promise<void> =>
    writeInBatches(tally.count(readRecords(chunks(), path, options, job.note)), write, () => reading.abort());
  const load = (client: Client, headroom: Headroom): Promise<void> => {
    const table = client.table(options.table);
    const put: Put = (key, value, ttlMs) => table.put(key, value, { ttlMs });
    let unsizedBytes = input.sizeBytes;
    return run(async (batch) => {
      await ledger.write(batch, put);
      if (unsizedBytes === undefined || readBytes < LEAST_BYTES) return;
      // A file's size says little of what is stored, so the rest is taken to be like its beginning.
      const size = tally.times(unsizedBytes / readBytes);
      unsizedBytes = undefined;
      await headroom.make(options.table, size);
    });
  };
  try {
    if (options.dryRun) await run(async () => {});
    else await job.withClient((client) => Headroom.during(client.admin, job, (headroom) => load(client, headroom)));
    if (tally.records === 0) job.note('the input holds no records');
    return summarize(tally, options);
  } catch (error) {
    throw withAccount(error, ledger.describe());
  } finally {
    reading.abort();
    tally.repeats.close();
  }
}

class KeyTally {
  records = 0;
  readonly repeats = new RepeatCounter();
  example: string | undefined;
  private bytes = 0;
  private readonly firstLines = new Map<bigint, number>();

  constructor(private readonly hash: (key: Uint8Array) => bigint) {}

  async *count(batches: AsyncIterable<InputRecord[]>): AsyncGenerator<InputRecord[]> {
    for await (const batch of batches) {
      for (const record of batch) this.add(record);
      yield batch;
    }
  }

  times(factor: number): { records: number; bytes: number } {
    return { records: Math.round(factor * this.records), bytes: Math.round(factor * this.bytes) };
  }

  private add({ key, value, line, item }: InputRecord): void {
    this.bytes += key.length + value.length;
    const hash = this.hash(key);
    this.records++;
    this.repeats.add(hash);
    if (this.example !== undefined) return;
    const first = this.firstLines.get(hash);
    if (first !== undefined) {
      this.example = `${quoted(key.toString())} ${item ? 'in items' : 'on lines'} ${first} and ${item ?? line}`;
    } else if (this.firstLines.size < REMEMBERED_KEYS) this.firstLines.set(hash, item ?? line);
  }
}

function summarize(tally: KeyTally, { table, dryRun = false }: ImportOptions): Summary {
  const { records, example } = tally;
  const repeatedKeys = tally.repeats.finish();
  const keys = records - repeatedKeys;
  const done = dryRun
    ? `Checked ${counted(records, 'record')}, and wrote nothing`
    : `Imported ${counted(records, 'record')} into table "${table}"`;
  const repeats =
    `: ${counted(keys, 'distinct key')} and ${counted(repeatedKeys, 'repeated key')}` +
    `${example ? `, such as ${example}` : ''}. The last value of a key wins`;
  return { json: { table, records, keys, repeatedKeys, dryRun }, text: `${done}${repeatedKeys > 0 ? repeats : ''}.` };
}
