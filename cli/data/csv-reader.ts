// Makes records of the rows of a CSV file.
import { MAX_VALUE_BYTES } from '../../lib/limits';
import { counted } from '../output';
import { columnIndex, headerFromColumns } from './csv-columns';
import type { CsvHeader, CsvOptions, Row } from './csv-dialect';
import { findHeader, HEADER_SEARCH_LINES, MAX_HEADER_LINES, storedName } from './csv-header';
import { readRows } from './csv-rows';
import {
  convertBatch,
  type InputRecord,
  lineError,
  type Note,
  namesLike,
  onlyOnce,
  withinLimits,
} from './input-record';
import { lifetimeMs } from './lifetime';
import { isComment, type Line, lookAhead } from './lines';
import { commentAdvice, quoted } from './wording';

/** Bounds the search for the header when rows are very long. */
const MAX_SAMPLE_LENGTH = MAX_VALUE_BYTES / 8;

/** Not `#fff` or `#1`, which are keys as often as not. */
const LOOKS_LIKE_COMMENT = /^(#+|\/\/)(\s|$)/;

/** A row's value is the cell that `valueColumn` names, or else a JSON object of its cells, all of them strings. */
export async function* readCsv(
  batches: AsyncIterable<Line[]>,
  options: CsvOptions,
  note: Note,
): AsyncGenerator<InputRecord[]> {
  const { sample, all } = await takeSample(batches, options);
  const { columns } = options;
  const header = columns ? headerFromColumns(sample, columns, options, note) : findHeader(sample, options);
  if (!header) return;
  if (header.title && !options.headerLine) {
    note(`the header is line ${header.line}; the text above it was skipped, from ${quoted(header.title.text)}`);
  }
  const toRecord = rowConverter(header, options, note);
  let last: InputRecord | undefined;
  for await (const rows of readRows(all, header, options, note)) {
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
  options: CsvOptions,
): Promise<{ sample: Line[]; all: AsyncIterable<Line[]> }> {
  const sample: Line[] = [];
  let length = 0;
  let filledLines = 0;
  const full = (): boolean => filledLines >= HEADER_SEARCH_LINES + MAX_HEADER_LINES || length > MAX_SAMPLE_LENGTH;
  const { all } = await lookAhead(withoutPreamble(batches, options), (seen) => {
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

/** Starts at `headerLine`, or else at the first line that is neither blank nor a comment. */
async function* withoutPreamble(
  batches: AsyncIterable<Line[]>,
  { headerLine = 1, comment, columns }: CsvOptions,
): AsyncGenerator<Line[]> {
  let started = false;
  for await (const lines of batches) {
    // Where files without a header were joined, a byte-order mark would become part of a key.
    if (columns) for (const line of lines) line.text = line.text.replace(/^\ufeff/, '');
    const first: number = started
      ? 0
      : lines.findIndex(({ number, text }) => number >= headerLine && text.trim() !== '' && !isComment(text, comment));
    started = first >= 0;
    if (started) yield lines.slice(first);
  }
}

function rowConverter(header: CsvHeader, options: CsvOptions, note: Note): (row: Row) => InputRecord | undefined {
  const { names, keyIndex } = header;
  const valueFrom = valueMaker(header, options, note);
  const ttlIndex = options.ttlColumn === undefined ? undefined : columnIndex(names, options.ttlColumn, '--ttl-column');
  const noteHeader = onlyOnce(note);
  const noteDoubts = doubtNoter(header, note);
  return (row) => {
    const { cells, line, lastLine } = row;
    if ((header.hasRow && line === header.line) || cells.every((cell) => cell.trim() === '')) return undefined;
    if (repeatsHeader(cells, header)) {
      noteHeader(`rows that repeat the header were skipped, the first on line ${line}`);
      return undefined;
    }
    checkWidth(row, header, options);
    const key = cells[keyIndex] ?? '';
    if (key.trim() === '') throw lineError(line, `the key (column ${quoted(names[keyIndex])}) is empty`);
    noteDoubts(row);
    const ttlMs = lifetimeMs(ttlIndex === undefined ? '' : (cells[ttlIndex] ?? ''), options, row);
    return withinLimits({ key: Buffer.from(key), value: Buffer.from(valueFrom(cells)), ttlMs, line, lastLine });
  };
}

/** Mentions rows that are stored as they stand, but may not be meant so. */
function doubtNoter({ names, keyIndex, hasRow }: CsvHeader, note: Note): (row: Row) => void {
  const [noteComment, noteSpaces] = [onlyOnce(note), onlyOnce(note)];
  let mayBeTitle = !hasRow && names.length > 1;
  return ({ cells, line, typed }) => {
    const key = cells[keyIndex];
    const advice = (cells.length < names.length || LOOKS_LIKE_COMMENT.test(typed)) && commentAdvice(typed);
    if (advice) noteComment(`line ${line} counts as a record; ${advice}`);
    if (key !== key.trim()) noteSpaces(`spaces around a key are part of it, first in ${quoted(key)} on line ${line}`);
    if (mayBeTitle && cells.filter((cell) => cell !== '').length === 1) {
      note(`line ${line} may be a title, and counts as a record with the key ${quoted(key)}`);
    }
    mayBeTitle = false;
  };
}

function valueMaker(header: CsvHeader, { valueColumn }: CsvOptions, note: Note): (cells: string[]) => string {
  const { names } = header;
  if (valueColumn !== undefined) {
    const index = columnIndex(names, valueColumn, '--value-column');
    return (cells) => cells[index] ?? '';
  }
  // Written by hand: an object would put names such as "2024" first, and treat "__proto__" specially.
  const prefixes = names.map((name, index) => `${JSON.stringify(storedName(name, index))}:`);
  const noteDefault = onlyOnce(note);
  const flag = `--value-column${namesLike('value', names).length === 1 ? ' value' : ''}`;
  const remark = `each value is its whole row, as a JSON object; ${flag} stores one cell instead`;
  return (cells) => {
    noteDefault(remark);
    const fields: string[] = [];
    for (const [index, prefix] of prefixes.entries()) {
      const cell = cells[index] ?? '';
      if (names[index] !== '' || cell !== '') fields.push(prefix + JSON.stringify(cell));
    }
    return `{${fields.join(',')}}`;
  };
}

/** Joined files repeat their header. With only one column that cannot be told from a key, and counts as one. */
function repeatsHeader(cells: string[], { names, keyIndex, hasRow }: CsvHeader): boolean {
  return (
    names.length > 1 &&
    cells[keyIndex]?.trim().toLowerCase() === names[keyIndex].toLowerCase() &&
    names.every((name, index) => {
      const cell = cells[index]?.trim() ?? '';
      // Names that were typed for `--columns` need not be spelled as a header spells them.
      return index === keyIndex || cell === name || (!hasRow && namesLike(name, [cell]).length > 0);
    })
  );
}

function checkWidth(row: Row, header: CsvHeader, { padRows }: CsvOptions): void {
  const { cells, line, typed } = row;
  const width = header.names.length;
  if (cells.length === width) return;
  const mismatch = `the row has ${counted(cells.length, 'cell')} but ${header.hasRow ? 'the header has' : '--columns names'} ${width}`;
  if (cells.length < width && (!padRows || LOOKS_LIKE_COMMENT.test(typed))) {
    throw lineError(line, `${mismatch} (it starts with ${quoted(cells[0])}); ${shortRowAdvice(row, header)}`);
  }
  const extra = cells.slice(width).find((cell) => cell.trim() !== '');
  if (extra === undefined) return;
  const advice = `${header.hasRow ? '' : 'name every column, '}quote cells that hold the delimiter, or check --delimiter`;
  throw lineError(line, `${mismatch}, so ${quoted(extra)} has no column; ${commentAdvice(typed) ?? advice}`);
}

/** `--pad-rows` would make a record of any line at all, so it is suggested only for one that looks like a row. */
function shortRowAdvice({ cells, typed }: Row, { names, delimiters, keyIndex, title }: CsvHeader): string {
  const delimiter = delimiters[delimiters.length - 1];
  const comment = commentAdvice(typed);
  if (comment) return comment;
  if (typed.split(delimiter).length === names.length) return 'check its quotes, which join cells';
  if (keyIndex >= cells.length || (cells.length === 1 && /[\s,;|:=]|^[-_*`~]/.test(typed.trim()))) {
    return `separate its cells with ${quoted(delimiter)}, or remove the line if it is not a row`;
  }
  const pad = 'if the missing cells are the last ones, and empty, pass --pad-rows';
  const commentsAbove = commentAdvice(title?.text ?? '');
  return commentsAbove ? `${commentsAbove}; then, ${pad}` : pad;
}
