import { MAX_VALUE_BYTES } from '../../lib/limits';
import { counted } from '../output';
import {
  type CsvHeader,
  type CsvOptions,
  findHeader,
  HEADER_SEARCH_LINES,
  MAX_HEADER_LINES,
  storedName,
} from './csv-header';
import { type Row, readRows } from './csv-rows';
import { convertBatch, type InputRecord, lineError, type Note, withinLimits } from './input-record';
import { type Line, lookAhead } from './lines';
import { quoted } from './wording';

/** Bounds the search for the header when rows are very long. */
const MAX_SAMPLE_LENGTH = MAX_VALUE_BYTES / 8;

/** Each row becomes a record whose value is a JSON object of its cells, all of them strings. */
export async function* readCsv(
  batches: AsyncIterable<Line[]>,
  options: CsvOptions,
  note: Note,
): AsyncGenerator<InputRecord[]> {
  const { sample, all } = await takeSample(batches, options.headerLine);
  const header = findHeader(sample, options);
  if (!header) return;
  if (header.title && !options.headerLine) {
    note(`the header is line ${header.line}; the text above it was skipped, from ${quoted(header.title.text)}`);
  }
  const toRecord = rowConverter(header, options, note);
  let last: InputRecord | undefined;
  for await (const rows of readRows(all, header.lastLine + 1, header.delimiters)) {
    for (const records of convertBatch(rows, toRecord)) {
      last = records.at(-1) ?? last;
      yield records;
    }
  }
  if (last && /^\s*((grand )?totals?|sum):?\s*$/i.test(last.key.toString())) {
    note(`line ${last.line} looks like a row of totals, and counts as a record with the key ${quoted(`${last.key}`)}`);
  }
}

/** The lines in which the header may be. They are the same however the input is cut into reads. */
async function takeSample(
  batches: AsyncIterable<Line[]>,
  headerLine: number | undefined,
): Promise<{ sample: Line[]; all: AsyncIterable<Line[]> }> {
  const sample: Line[] = [];
  let length = 0;
  let filledLines = 0;
  const full = (): boolean => filledLines >= HEADER_SEARCH_LINES + MAX_HEADER_LINES || length > MAX_SAMPLE_LENGTH;
  const { all } = await lookAhead(fromLine(batches, headerLine ?? 1), (seen) => {
    for (const line of seen[seen.length - 1]) {
      if (full()) break;
      sample.push(line);
      length += line.text.length + 1;
      if (line.text.trim() !== '') filledLines++;
    }
    return full();
  });
  return { sample, all };
}

async function* fromLine(batches: AsyncIterable<Line[]>, first: number): AsyncGenerator<Line[]> {
  for await (const lines of batches) {
    const kept = lines.filter(({ number }) => number >= first);
    if (kept.length > 0) yield kept;
  }
}

function rowConverter(header: CsvHeader, options: CsvOptions, note: Note): (row: Row) => InputRecord | undefined {
  const { names, keyIndex } = header;
  // Written by hand: an object would put names such as "2024" first, and treat "__proto__" specially.
  const prefixes = names.map((name, index) => `${JSON.stringify(storedName(name, index))}:`);
  let notedHeader = false;
  return (row) => {
    const { cells, line, lastLine } = row;
    if (cells.every((cell) => cell.trim() === '')) return undefined;
    if (repeatsHeader(cells, header)) {
      if (!notedHeader) note(`rows that repeat the header were skipped, the first on line ${line}`);
      notedHeader = true;
      return undefined;
    }
    checkWidth(row, names.length, options);
    const key = cells[keyIndex] ?? '';
    if (key.trim() === '') throw lineError(line, `the key (column ${quoted(names[keyIndex])}) is empty`);
    const fields: string[] = [];
    for (const [index, prefix] of prefixes.entries()) {
      const cell = cells[index] ?? '';
      if (names[index] !== '' || cell !== '') fields.push(prefix + JSON.stringify(cell));
    }
    return withinLimits({ key: Buffer.from(key), value: Buffer.from(`{${fields.join(',')}}`), line, lastLine });
  };
}

/** Joined files repeat their header. With only one column that cannot be told from a key, and counts as one. */
function repeatsHeader(cells: string[], { names, keyIndex }: CsvHeader): boolean {
  return (
    names.length > 1 &&
    cells[keyIndex]?.trim().toLowerCase() === names[keyIndex].toLowerCase() &&
    names.every((name, index) => index === keyIndex || cells[index]?.trim() === name)
  );
}

function checkWidth({ cells, line }: Row, width: number, options: CsvOptions): void {
  if (cells.length === width) return;
  const mismatch = `the row has ${counted(cells.length, 'cell')} but the header has ${width}`;
  if (cells.length < width && !options.padRows) {
    throw lineError(line, `${mismatch} (it starts with ${quoted(cells[0])}); if the rest are empty, pass --pad-rows`);
  }
  const extra = cells.slice(width).find((cell) => cell.trim() !== '');
  if (extra !== undefined) {
    throw lineError(
      line,
      `${mismatch}, so ${quoted(extra)} has no column; quote cells that hold the delimiter, or check --delimiter`,
    );
  }
}
