// Judges what the parser made of a row's quotes, against the row as it was typed.
//
// People type inches and nicknames without doubling the quotes, so the parser runs with relaxed quotes and accepts
// anything. A cell is kept if it is quoted by the rules or plainly is text with quotes in it. Others are refused.
import type { CsvHeader, CsvOptions, Row } from './csv-dialect';
import { lineError, type Note, onlyOnce } from './input-record';
import { isComment } from './lines';
import { quoted } from './wording';

interface Cell {
  text: string;
  /** How much of the row's text it takes. */
  typedLength: number;
  form: 'plain' | 'quoted' | 'starts with a quotation' | 'unclear';
}

/** Pairs each parsed cell with its place in `typed`. The cells after an unclear one have no known place. */
export function cellsAsTyped(parsed: string[], typed: string, delimiters: string[]): Cell[] {
  let at = 0;
  return parsed.map((text, index) => {
    const cell = typed[at] === '"' ? cellFromQuote(text, typed, at) : cellFromText(text);
    at += cell.typedLength;
    if (index === parsed.length - 1 && at !== typed.length) cell.form = 'unclear';
    at += delimiters.find((delimiter) => typed.startsWith(delimiter, at))?.length ?? 0;
    return cell;
  });
}

function cellFromQuote(parsed: string, typed: string, at: number): Cell {
  const exact = inQuotes(parsed);
  if (typed.startsWith(exact, at)) return { text: parsed, typedLength: exact.length, form: 'quoted' };
  // If anything follows the closing quote, even a space, the parser gives the cell its quotes back.
  // Over several lines that is more likely two stray quotes than a padded cell.
  const [, text, spaces] = /^"([^\n]*)"(\s+)$/.exec(parsed) ?? [];
  const padded = text === undefined ? undefined : inQuotes(text) + spaces;
  if (padded && typed.startsWith(padded, at)) return { text, typedLength: padded.length, form: 'quoted' };
  const form = typed.startsWith(parsed, at) && startsWithQuotation(parsed) ? 'starts with a quotation' : 'unclear';
  return { text: parsed, typedLength: parsed.length, form };
}

/** The parser takes a quote after a space for text. */
function cellFromText(parsed: string): Cell {
  const trimmed = parsed.trim();
  const typedLength = parsed.length;
  if (trimmed[0] !== '"' || trimmed === '"') return { text: parsed, typedLength, form: 'plain' };
  const text = trimmed.slice(1, -1).replaceAll('""', '"');
  if (inQuotes(text) === trimmed) return { text, typedLength, form: 'quoted' };
  return { text: parsed, typedLength, form: startsWithQuotation(trimmed) ? 'starts with a quotation' : 'unclear' };
}

function inQuotes(text: string): string {
  return `"${text.replaceAll('"', '""')}"`;
}

/** True of `"Big" Al` and `"a" or "b"`. Not of `"say "hi""`, `"say \"hi\""` or `"5" disk"`, which are badly quoted. */
function startsWithQuotation(text: string): boolean {
  const quoteCount = text.split('"').length - 1;
  if (quoteCount < 2 || /\n|\\"/.test(text)) return false;
  return !text.trimEnd().endsWith('"') || (quoteCount % 2 === 0 && /^"[^"]*[^\s"]"[\s,;/]/.test(text));
}

export class QuoteCheck {
  /** Once a cell was quoted by the rules, `--quotes none` would store its quotes, and is no longer suggested. */
  private fileUsesQuotes = false;
  private readonly noteQuotation: Note;
  private readonly noteJoinedLines: Note;

  constructor(
    private readonly header: CsvHeader,
    private readonly options: CsvOptions,
    note: Note,
  ) {
    this.noteQuotation = onlyOnce(note);
    this.noteJoinedLines = onlyOnce(note);
  }

  get advice(): string {
    const mend = 'close it, or quote the cell and double the quotes inside it';
    return this.fileUsesQuotes ? mend : `${mend}; if every quote in the file is text, pass --quotes none`;
  }

  /** The row with the cells that were meant. Throws if there is no telling. */
  settle(row: Row): Row {
    if (this.options.quotes === 'none' || !row.typed.includes('"')) return row;
    const cells = cellsAsTyped(row.cells, row.typed, this.header.delimiters);
    const settled = { ...row, cells: cells.map(({ text }) => text) };
    for (const [index, { text, form }] of cells.entries()) {
      if (form === 'unclear') throw this.unclear(row, index);
      if (form === 'starts with a quotation') {
        this.noteQuotation(`a cell with text after its closing quote keeps its quotes, first on line ${row.line}`);
      }
      if (form !== 'quoted') continue;
      if (this.options.quotes !== 'standard' && /[\n\t]/.test(text)) this.checkForStrayQuotes(settled, index);
      this.fileUsesQuotes = true;
    }
    return settled;
  }

  private unclear({ cells, line, lastLine, typed }: Row, index: number): Error {
    if (cells[index].includes('\n')) {
      return lineError(line, `a quote opened here runs on to line ${lastLine}; ${this.advice}`);
    }
    const cause = `cell ${index + 1} of ${quoted(typed)}`;
    if (/^\s/.test(cells[index])) return lineError(line, `${cause} has a space before its opening quote; remove it`);
    return lineError(
      line,
      `${cause} goes on after its closing quote; quote the whole cell, and write each quote inside it as ""`,
    );
  }

  /**
   * A quote that starts one cell and another that ends a later one make a valid cell of all between them. That is
   * refused where it can hardly have been meant, and mentioned where it may be an address or a paragraph.
   */
  private checkForStrayQuotes(row: Row, index: number): void {
    const rows = this.rowsInside(row, index);
    if (rows.length === 0) return;
    const { names, delimiters, keyIndex } = this.header;
    const [pattern, ...otherPatterns] = new Set(rows.map((cells) => cells[keyIndex].replace(/\d+/g, '0')));
    const numberedAlike = pattern.includes('0') && otherPatterns.length === 0;
    const loneQuotes = row.typed.split('"').length === 3;
    if (loneQuotes && ((numberedAlike && rows.length > 1) || names.length === 1 || delimiters.includes('\t'))) {
      const extent =
        rows.length > 1 ? `to line ${row.lastLine}, over what looks like rows` : 'over what looks like cells';
      throw lineError(row.line, `a quote opened here runs on ${extent}; ${this.advice} (the help has more on quotes)`);
    }
    if (rows.length === 1) return;
    this.noteJoinedLines(
      `lines ${row.line}-${row.lastLine} look like rows, but quotes make them one; check that these are meant`,
    );
  }

  /** The rows that there would be without the quotes of one cell, if most of its lines would make one. */
  private rowsInside({ cells }: Row, index: number): string[][] {
    const { names, delimiters, keyIndex } = this.header;
    const { padRows, comment } = this.options;
    const delimiter = delimiters[delimiters.length - 1];
    const cell = cells[index];
    const spansCells = cell.includes(delimiter) && (cell.includes('\n') || cells.length < names.length);
    if (!(names.length === 1 ? cell.includes('\n') : spansCells)) return [];
    const lines = cell.split('\n').map((text) => text.split(delimiter));
    lines[0] = [...cells.slice(0, index), ...lines[0]];
    lines.push([...(lines.pop() as string[]), ...cells.slice(index + 1)]);
    const filled = lines.filter((each) => each.join('') !== '' && !isComment(each[0], comment));
    const fits = ({ length }: string[]): boolean => length === names.length || (!!padRows && length < names.length);
    const rows = filled.filter((each) => fits(each) && each[keyIndex]?.trim());
    if (lines.length > 1 && rows.length < 2) return [];
    return rows.length > filled.length / 2 ? rows : [];
  }
}
