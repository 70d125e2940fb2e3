// Finds the line of a CSV file that names its columns, and the delimiter.
import { CsvError, parse } from 'csv-parse/sync';
import { UsageError } from '../context';
import { type CsvHeader, type CsvOptions, dialectOf } from './csv-dialect';
import { cellsAsTyped } from './csv-quotes';
import { lineError, namesLike } from './input-record';
import { isComment, type Line, STARTS_LIKE_JSON } from './lines';
import { commentAdvice, listed, quoted } from './wording';

/** How far down the header is looked for. */
export const HEADER_SEARCH_LINES = 50;
/** A column's name may hold line breaks, but a header is not followed further than this. */
export const MAX_HEADER_LINES = 20;
export const DELIMITERS = [',', ';', '\t', '|'];

/** One way to read a line as the header. */
interface Reading {
  line: Line;
  delimiter: string;
  /** A space follows every delimiter, as in `id, name, city`. */
  spaced: boolean;
  names: string[];
  /** The cells that are not blank. */
  width: number;
}

/** Finds the header and the delimiter together: the line and the split that yield the key column's name. */
export function findHeader(sample: Line[], options: CsvOptions): CsvHeader | undefined {
  const keyColumn = options.keyColumn?.trim() ?? 'key';
  const { filled, delimiter } = rowsAndDelimiter(sample, options);
  if (filled.length === 0 && options.headerLine === undefined) return undefined;

  const searchEnd = (sample[0]?.number ?? 1) + HEADER_SEARCH_LINES;
  const readings = filled
    .filter(({ number }) => (options.headerLine ? number === options.headerLine : number < searchEnd))
    .flatMap((line) => (delimiter ? [delimiter] : DELIMITERS).flatMap((each) => read(sample, line, each, options)));
  const chosen = choose(readings, keyColumn, options);
  const names = chosen.names.slice(0, chosen.names.findLastIndex((name) => name !== '') + 1);
  const keyIndex = names.indexOf(onlyKeyColumn(chosen, keyColumn));
  // The spelling that was asked for, so that files whose headers differ in it give the same values.
  names[keyIndex] = keyColumn;
  refuseRepeatedNames(names, chosen.line.number);
  const delimiters = chosen.spaced ? [`${chosen.delimiter} `, chosen.delimiter] : [chosen.delimiter];
  const title = filled[0] === chosen.line ? undefined : filled[0];
  return { line: chosen.line.number, hasRow: true, delimiters, names, keyIndex, title };
}

/** The lines that may be the header or rows, and the delimiter if the user or the file names it. */
export function rowsAndDelimiter(
  sample: Line[],
  options: CsvOptions,
): { filled: Line[]; delimiter: string | undefined; declaredOn: number | undefined } {
  const filled = sample.filter(({ text }) => !isBlank(text) && !isComment(text, options.comment));
  // Excel reads and some programs write a first line such as "sep=;".
  const declared = /^"?sep=(.)"?\W*$/i.exec(filled[0]?.text ?? '')?.[1];
  const declaredOn = declared ? filled.shift()?.number : undefined;
  return { filled, delimiter: options.delimiter ?? declared, declaredOn };
}

/** Spreadsheets save an empty row as its delimiters. */
function isBlank(text: string): boolean {
  return !/[^\s,;|"]/.test(text);
}

function read(sample: Line[], line: Line, delimiter: string, options: CsvOptions): Reading[] {
  const index = sample.indexOf(line);
  const following = sample.slice(index, index + (line.text.includes('"') ? MAX_HEADER_LINES : 1));
  const text = following.map((each) => each.text).join('\n');
  const delimiters = [`${delimiter} `, delimiter];
  try {
    const [parsed] = parse(text, { ...dialectOf(delimiters, options), to: 1 });
    const cells = options.quotes === 'none' ? parsed : cellsAsTyped(parsed, text, delimiters).map((cell) => cell.text);
    const names = cells.map((name) => name.trim());
    const spaced = cells.length > 1 && line.text.replace(/"[^"]*"/g, '').split(`${delimiter} `).length >= cells.length;
    return [{ line, delimiter, spaced, names, width: names.filter((name) => name !== '').length }];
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
        `could be the header as well; ${commentAdvice(rival.line.text) ?? 'choose with --header-line'}`,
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
  // The widest line under the delimiter that splits the most lines: one cell may hold many of another delimiter.
  const linesSplit = ({ delimiter }: Reading): number =>
    readings.filter((each) => each.delimiter === delimiter && each.width > 1).length;
  const [{ line, names }] = [...readings].sort((a, b) => linesSplit(b) - linesSplit(a) || b.width - a.width);
  const missing = `there is no column ${quoted(keyColumn)}`;
  const first = readings[0].line;
  // The words of a comment or of JSON are not offered as columns: one of them would be taken for the key's.
  const advice = STARTS_LIKE_JSON.test(first.text) ? 'for JSON, pass --format json' : commentAdvice(first.text);
  if (advice) return lineError(first.number, `${missing}, and the text starts with ${quoted(first.text)}; ${advice}`);
  return lineError(
    line.number,
    `${missing} among ${listed(names)}. If these are data, name the columns with --columns; if they are the header, ` +
      'name the key with --key-column; otherwise see --header-line and --delimiter',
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
