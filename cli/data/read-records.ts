// Tells the format of an input, and hands it to that format's reader.
import { extname } from 'node:path';
import { UsageError } from '../context';
import type { CsvOptions } from './csv-dialect';
import { readCsv } from './csv-reader';
import type { InputRecord, Note } from './input-record';
import { readArrayItems } from './json-array';
import { readJson, readLineItems } from './json-reader';
import { isComment, lookAhead, readLines, readText, STARTS_LIKE_JSON } from './lines';

/** Both names of JSON admit an array as well as an object on each line. */
export type Format = 'csv' | 'json' | 'jsonl';

export interface ReadOptions extends CsvOptions {
  format?: Format | undefined;
  encoding?: string | undefined;
}

const FORMAT_BY_EXTENSION: Record<string, Format> = {
  '.csv': 'csv',
  '.tsv': 'csv',
  '.jsonl': 'jsonl',
  '.ndjson': 'jsonl',
  '.json': 'json',
};

/** Bounds the blanks and comments that are held while the format is unknown. */
const MAX_START_LENGTH = 1024 * 1024;

/** The records of a file in order, a batch for each read. Bad input throws a UsageError that names its line. */
export async function* readRecords(
  chunks: AsyncIterable<Buffer>,
  fileName: string,
  options: ReadOptions,
  note: Note,
): AsyncGenerator<InputRecord[]> {
  const { columns, delimiter, headerLine, padRows, quotes, comment } = options;
  if (options.ttlUnit && !options.ttlColumn) throw new UsageError('--ttl-unit needs --ttl-column');
  const { pieces, check } = await readText(chunks, options.encoding);
  const { start, all } = await peek(pieces, comment);
  const text = { pieces: all, check };
  const forCsv = [columns, delimiter, headerLine, padRows, quotes].some(Boolean);
  const format =
    options.format ??
    (forCsv ? 'csv' : FORMAT_BY_EXTENSION[extname(fileName).toLowerCase()]) ??
    (STARTS_LIKE_JSON.test(start) ? 'json' : 'csv');
  if (format === 'csv') return yield* readCsv(readLines(text), options, note);
  if (forCsv) throw new UsageError('--columns, --delimiter, --header-line, --pad-rows and --quotes are for CSV only');
  if (start[0] !== '[') return yield* readJson(readLineItems(readLines(text), comment), options, note);
  if (comment) throw new UsageError('--comment is for CSV and JSON Lines, and this is a JSON array');
  yield* readJson(readArrayItems(text), options, note);
}

/** The first characters that are neither blank nor in a comment: two at least, if the input has them. */
async function peek(
  pieces: AsyncIterable<string>,
  comment: string | undefined,
): Promise<{ start: string; all: AsyncIterable<string> }> {
  let start = '';
  const { all } = await lookAhead(pieces, (seen) => {
    const text = seen.join('').slice(0, MAX_START_LENGTH);
    const lines = text.replace(/^\ufeff+/, '').split(/[\r\n]+/);
    start = lines
      .filter((line) => !isComment(line, comment))
      .join('')
      .replace(/\s+/g, '');
    return start.length >= Math.max(2, comment?.length ?? 0) || text.length === MAX_START_LENGTH;
  });
  return { start, all };
}
