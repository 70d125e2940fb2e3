import { CsvError, parse } from 'csv-parse/sync';
import { UsageError } from '../context';
import { lineError, namesLike } from './input-record';
import type { Line } from './lines';
import { quoted } from './wording';

/** How far down the header is looked for. */
export const HEADER_SEARCH_LINES = 50;
/** A column's name may hold line breaks, but a header is not followed further than this. */
export const MAX_HEADER_LINES = 20;
const MAX_LISTED_COLUMNS = 12;
const DELIMITERS = [',', ';', '\t', '|'];

export interface CsvOptions {
  keyColumn?: string | undefined;
  delimiter?: string | undefined;
  headerLine?: number | undefined;
  padRows?: boolean | undefined;
}

export interface CsvHeader {
  line: number;
  lastLine: number;
  /** The delimiter, preceded by its form with a space after it if the header is written so. */
  delimiters: string[];
  /** Trimmed, and ending at the last column that has a name. */
  names: string[];
  keyIndex: number;
  /** The first line above the header that holds text. */
  title: Line | undefined;
}

/** One way to read a line as the header. */
interface Reading {
  line: Line;
  delimiter: string;
  /** A space follows every delimiter, as in `id, name, city`. */
  spaced: boolean;
  cells: string[];
  names: string[];
  /** The cells that are not blank. */
  width: number;
}

/** Finds the header and the delimiter together: the line and the split that yield the key column's name. */
export function findHeader(sample: Line[], options: CsvOptions): CsvHeader | undefined {
  const keyColumn = options.keyColumn?.trim() ?? 'key';
  const filled = sample.filter(({ text }) => !isBlank(text));
  // Excel reads and some programs write a first line such as "sep=;".
  const declared = /^"?sep=(.)"?\W*$/i.exec(filled[0]?.text ?? '')?.[1];
  if (declared) filled.shift();
  if (filled.length === 0 && options.headerLine === undefined) return undefined;

  const delimiter = options.delimiter ?? declared;
  const readings = filled
    .filter(({ number }) => (options.headerLine ? number === options.headerLine : number <= HEADER_SEARCH_LINES))
    .flatMap((line) => (delimiter ? [delimiter] : DELIMITERS).flatMap((each) => read(sample, line, each)));
  const chosen = choose(readings, keyColumn, options);
  const names = chosen.names.slice(0, chosen.names.findLastIndex((name) => name !== '') + 1);
  const keyIndex = names.indexOf(onlyKeyColumn(chosen, keyColumn));
  // The spelling that was asked for, so that files whose headers differ in it give the same values.
  names[keyIndex] = keyColumn;
  refuseRepeatedNames(names, chosen.line.number);
  const delimiters = chosen.spaced ? [`${chosen.delimiter} `, chosen.delimiter] : [chosen.delimiter];
  const title = filled[0] === chosen.line ? undefined : filled[0];
  const line = chosen.line.number;
  return { line, lastLine: line + lineBreaksIn(chosen.cells), delimiters, names, keyIndex, title };
}

export function lineBreaksIn(cells: string[]): number {
  let count = 0;
  for (const cell of cells) for (let at = cell.indexOf('\n'); at >= 0; at = cell.indexOf('\n', at + 1)) count++;
  return count;
}

/** Spreadsheets save an empty row as its delimiters. */
function isBlank(text: string): boolean {
  return !/[^\s,;|"]/.test(text);
}

function read(sample: Line[], line: Line, delimiter: string): Reading[] {
  const index = sample.indexOf(line);
  const following = sample.slice(index, index + (line.text.includes('"') ? MAX_HEADER_LINES : 1));
  const text = following.map((each) => each.text).join('\n');
  const firstRow = (delimiters: string[]): string[] =>
    parse(text, { delimiter: delimiters, record_delimiter: '\n', relax_quotes: true, to: 1 })[0];
  try {
    const cells = firstRow([`${delimiter} `, delimiter]);
    const names = cells.map((name) => name.trim());
    const spaced = cells.length > 1 && line.text.replace(/"[^"]*"/g, '').split(`${delimiter} `).length >= cells.length;
    return [{ line, delimiter, spaced, cells, names, width: names.filter((name) => name !== '').length }];
  } catch (error) {
    if (error instanceof CsvError) return [];
    throw error;
  }
}

function choose(readings: Reading[], keyColumn: string, options: CsvOptions): Reading {
  const matches = readings.filter(({ names }) => namesLike(keyColumn, names).length > 0);
  if (matches.length === 0) throw noKeyColumn(readings, keyColumn, options);
  // A title may be the key column's name and nothing else.
  const first = matches.find(({ width }) => width > 1) ?? withLikeliestDelimiter(matches);
  const number = first.line.number;

  const otherSplit = matches.find((each) => each !== first && each.line === first.line && each.width > 1);
  if (otherSplit) {
    const [one, other] = [first, otherSplit].map(({ delimiter }) => quoted(delimiter));
    throw lineError(number, `the delimiter could be ${one} or ${other}; choose with --delimiter`);
  }
  // A row of data or a caption may hold the key column's name too. Taking that for the header would silently lose rows.
  const nextLine = readings.find((each) => each.line.number > number)?.line;
  const keyIndex = ({ names }: Reading): number => names.indexOf(namesLike(keyColumn, names)[0]);
  const rival =
    readings.find((each) => each.line.number < number && looksLikeRow(each, first)) ??
    matches.find((each) => each.line.number > number && each.width > first.width) ??
    matches.find((each) => each.line === nextLine && each.width === first.width && keyIndex(each) !== keyIndex(first));
  if (rival) {
    throw lineError(
      number,
      `the column ${quoted(keyColumn)} is named here, but line ${rival.line.number} (${quoted(rival.line.text)}) ` +
        'could be the header as well; choose with --header-line',
    );
  }
  return first;
}

/** For a header with one name: a spreadsheet may have left empty cells around it. */
function withLikeliestDelimiter(matches: Reading[]): Reading {
  return matches.find((each) => each.line === matches[0].line && each.names.length > 1) ?? matches[0];
}

function looksLikeRow(reading: Reading, header: Reading): boolean {
  return reading.delimiter === header.delimiter && reading.width >= header.width;
}

function noKeyColumn(readings: Reading[], keyColumn: string, options: CsvOptions): UsageError {
  if (readings.length === 0) {
    return options.headerLine
      ? lineError(options.headerLine, 'there is no header here (see --header-line)')
      : new UsageError(`there is no header in the first ${HEADER_SEARCH_LINES} lines; name it with --header-line`);
  }
  const { line, names } = readings.reduce((widest, each) => (each.width > widest.width ? each : widest));
  const listed = names.slice(0, MAX_LISTED_COLUMNS).map(quoted).join(', ');
  return lineError(
    line.number,
    `there is no column ${quoted(keyColumn)} among ${listed}${names.length > MAX_LISTED_COLUMNS ? ', …' : ''}; ` +
      'name the key with --key-column (or, if these are not the columns, use --header-line or --delimiter)',
  );
}

function onlyKeyColumn({ names, line }: Reading, keyColumn: string): string {
  const [name, other] = namesLike(keyColumn, names);
  if (other === undefined || other === name) return name;
  throw lineError(line.number, `both ${quoted(name)} and ${quoted(other)} could be the key; spell --key-column as one`);
}

function refuseRepeatedNames(names: string[], line: number): void {
  const seen = new Set<string>();
  for (const [index, name] of names.entries()) {
    const stored = storedName(name, index);
    if (seen.has(stored)) throw lineError(line, `two columns are named ${quoted(stored)}; rename one`);
    seen.add(stored);
  }
}

/** The field under which a column's cells are stored. */
export function storedName(name: string, index: number): string {
  return name === '' ? `column ${index + 1}` : name;
}
