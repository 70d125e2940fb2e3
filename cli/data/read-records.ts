import { extname } from 'node:path';
import { UsageError } from '../context';
import type { CsvOptions } from './csv-header';
import { readCsv } from './csv-reader';
import type { InputRecord, Note } from './input-record';
import { readJsonLines } from './json-lines-reader';
import { type Line, lookAhead, readLines } from './lines';

export type Format = 'csv' | 'jsonl';

export interface ReadOptions extends CsvOptions {
  format?: Format | undefined;
  encoding?: string | undefined;
}

const FORMAT_BY_EXTENSION: Record<string, Format> = {
  '.csv': 'csv',
  '.tsv': 'csv',
  '.jsonl': 'jsonl',
  '.ndjson': 'jsonl',
  '.json': 'jsonl',
};

/** The records of a file in order, a batch for each read. Bad input throws a UsageError that names its line. */
export async function* readRecords(
  chunks: AsyncIterable<Buffer>,
  fileName: string,
  options: ReadOptions,
  note: Note,
): AsyncGenerator<InputRecord[]> {
  const { seen, all } = await lookAhead(
    withoutLeadingBlanks(readLines(chunks, options.encoding)),
    (batches) => batches.length > 0,
  );
  if (seen.length === 0) return;
  const forCsv = options.delimiter !== undefined || options.headerLine !== undefined || options.padRows === true;
  const format =
    options.format ??
    (forCsv ? 'csv' : FORMAT_BY_EXTENSION[extname(fileName).toLowerCase()]) ??
    (/^\s*(\{|\[\s*(\{|$))/.test(seen[0][0].text) ? 'jsonl' : 'csv');
  if (format === 'jsonl' && forCsv) throw new UsageError('--delimiter, --header-line and --pad-rows are for CSV only');
  yield* format === 'csv' ? readCsv(all, options, note) : readJsonLines(all, options.keyColumn, note);
}

async function* withoutLeadingBlanks(batches: AsyncIterable<Line[]>): AsyncGenerator<Line[]> {
  let started = false;
  for await (const lines of batches) {
    const first: number = started ? 0 : lines.findIndex(({ text }) => text.trim() !== '');
    started = first >= 0;
    if (started) yield lines.slice(first);
  }
}
