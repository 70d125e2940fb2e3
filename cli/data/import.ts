import { UsageError } from '../context';
import { counted } from '../output';
import { writeInBatches } from './batch-writer';
import { openInput, STANDARD_STREAM } from './files';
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
  async function* chunks(): AsyncGenerator<Buffer> {
    job.progress.start(options.dryRun ? 'Checking' : 'Importing', 'bytes', input.sizeBytes);
    for await (const chunk of input.chunks) {
      yield chunk;
      job.progress.advance(chunk.length);
    }
  }

  const ledger = new ImportLedger();
  const tally = new KeyTally((await xxhash()).h64Raw);
  const run = (put: Put | undefined): Promise<void> =>
    writeInBatches(
      tally.count(readRecords(chunks(), path, options, job.note)),
      async (batch) => put && ledger.write(batch, put),
      () => reading.abort(),
    );
  try {
    if (options.dryRun) await run(undefined);
    else {
      await job.withClient((client) => {
        const table = client.table(options.table);
        return run((key, value, ttlMs) => table.put(key, value, { ttlMs }));
      });
    }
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
  private readonly firstLines = new Map<bigint, number>();

  constructor(private readonly hash: (key: Uint8Array) => bigint) {}

  async *count(batches: AsyncIterable<InputRecord[]>): AsyncGenerator<InputRecord[]> {
    for await (const batch of batches) {
      for (const record of batch) this.add(record);
      yield batch;
    }
  }

  private add({ key, line, item }: InputRecord): void {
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
