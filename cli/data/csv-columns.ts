// The header of a file that has none: the names come from `--columns`, and the delimiter from the first rows.
import { UsageError } from '../context';
import type { CsvHeader, CsvOptions } from './csv-dialect';
import { DELIMITERS, rowsAndDelimiter } from './csv-header';
import { lineError, type Note, namesLike } from './input-record';
import type { Line } from './lines';
import { listed, quoted } from './wording';

/** No line holds a carriage return, so with this delimiter a line is one cell. */
const NO_DELIMITER = '\r';

export function headerFromColumns(sample: Line[], names: string[], options: CsvOptions, note: Note): CsvHeader {
  const keyIndex = keyIndexOf(names, options, note);
  const { filled, delimiter: named, declaredOn } = rowsAndDelimiter(sample, options);
  // The names take the place of a header that `--header-line` points at.
  const line = (options.headerLine ?? declaredOn ?? 0) + 1;
  const rows = filled.filter(({ number }) => number >= line);
  const joined = rows.map(({ text }) => text).join('\n');
  const texts = (options.quotes === 'none' ? joined : joined.replace(/"[^"]*"/g, '""')).split('\n');
  const header = { line, hasRow: false, names, keyIndex, title: undefined };
  if (rows.length === 0) return { ...header, delimiters: [named ?? NO_DELIMITER] };

  const delimiter =
    named ?? (names.length === 1 ? wholeLines(texts, note) : likeliestDelimiter(texts, names.length, rows[0]));
  const laterCells = texts.flatMap((text) => text.split(delimiter).slice(1));
  const spaced = laterCells.some((cell) => cell[0] === ' ') && laterCells.every((cell) => /^([ "]|$)/.test(cell));
  return { ...header, delimiters: spaced ? [`${delimiter} `, delimiter] : [delimiter] };
}

function keyIndexOf(names: string[], { keyColumn }: CsvOptions, note: Note): number {
  if (keyColumn !== undefined) return columnIndex(names, keyColumn, '--key-column');
  if (namesLike('key', names).length > 0) return columnIndex(names, 'key', '--key-column');
  if (names.length > 1) note(`the key is the first column, ${quoted(names[0])}; --key-column names another`);
  return 0;
}

export function columnIndex(names: string[], wanted: string, flag: string): number {
  const [name, other] = namesLike(wanted.trim(), names);
  if (name === undefined) {
    throw new UsageError(`${flag}: there is no column ${quoted(wanted)} among ${listed(names)}`);
  }
  if (other !== undefined)
    throw new UsageError(`${flag}: both ${quoted(name)} and ${quoted(other)} fit; spell it as one`);
  return names.indexOf(name);
}

function wholeLines(texts: string[], note: Note): string {
  const common = DELIMITERS.find((delimiter) => texts.every((text) => text.includes(delimiter)));
  if (common) note(`each whole line is a key; if ${quoted(common)} separates columns, name them all in --columns`);
  return NO_DELIMITER;
}

/** The one that splits the most rows, and among equals the one that most often gives a cell for each name. */
function likeliestDelimiter(texts: string[], width: number, first: Line): string {
  const [best, second] = DELIMITERS.map((delimiter) => {
    const widths = texts.map((text) => text.split(delimiter).length);
    const [split, exact] = [widths.filter((each) => each > 1), widths.filter((each) => each === width)];
    return { delimiter, score: split.length * (texts.length + 1) + exact.length };
  }).sort((one, other) => other.score - one.score);
  if (best.score === 0) {
    throw lineError(
      first.number,
      `no comma, semicolon, tab or bar splits ${quoted(first.text)} into ${width} columns; ` +
        'check --columns, or name the --delimiter',
    );
  }
  if (best.score > second.score) return best.delimiter;
  throw lineError(
    first.number,
    `the delimiter could be ${quoted(best.delimiter)} or ${quoted(second.delimiter)}; choose with --delimiter`,
  );
}
