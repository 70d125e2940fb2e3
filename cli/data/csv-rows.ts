import { CsvError, type Options, parse as parseStream } from 'csv-parse';
import { parse } from 'csv-parse/sync';
import { MAX_VALUE_BYTES } from '../../lib/limits';
import { lineBreaksIn } from './csv-header';
import { convertBatch, lineError } from './input-record';
import type { Line } from './lines';

export interface Row {
  cells: string[];
  line: number;
  lastLine: number;
}

/** Parses the lines from `firstLine` on into rows, and knows where each row began. */
export async function* readRows(
  batches: AsyncIterable<Line[]>,
  firstLine: number,
  delimiters: string[],
): AsyncGenerator<Row[]> {
  const parser = new RowParser(firstLine, delimiters);
  let unreadable: unknown;
  async function* untilUnreadable(): AsyncGenerator<Line[]> {
    try {
      yield* batches;
    } catch (error) {
      unreadable = error;
    }
  }
  for await (const lines of untilUnreadable()) {
    const error = await parser.write(lines.filter(({ number }) => number >= firstLine));
    yield* parser.takeRows();
    if (error) throw parser.explain(error);
  }
  // The parser holds its last row back until it ends, and that row is sound even if the next line is not.
  const error = await parser.end();
  yield* parser.takeRows();
  if (unreadable) throw unreadable;
  if (error) throw parser.explain(error);
}

class RowParser {
  private readonly dialect: Options;
  private readonly parser;
  private parsed: string[][] = [];
  /** The text of the lines from `nextLine` on, which belong to no finished row yet. */
  private unclaimed: string[] = [];

  constructor(
    private nextLine: number,
    delimiters: string[],
  ) {
    this.dialect = { delimiter: delimiters, record_delimiter: '\n', relax_column_count: true };
    this.parser = parseStream({
      ...this.dialect,
      // People type inches and nicknames without doubling the quotes.
      relax_quotes: true,
      skip_empty_lines: true,
      max_record_size: MAX_VALUE_BYTES,
    });
    // A flowing stream hands each row over as it is parsed, so an error loses none. The on_record option is much slower.
    this.parser.on('data', (cells: string[]) => this.parsed.push(cells));
    this.parser.on('error', () => {});
  }

  async write(lines: Line[]): Promise<Error | null | undefined> {
    if (lines.length === 0) return undefined;
    const texts = lines.map(({ text }) => text);
    for (const text of texts) this.unclaimed.push(text);
    return new Promise((resolve) => this.parser.write(`${texts.join('\n')}\n`, resolve));
  }

  end(): Promise<Error | null | undefined> {
    return new Promise((resolve) => this.parser.end(resolve));
  }

  *takeRows(): Generator<Row[]> {
    const firstUnclaimed = this.nextLine;
    const passEmptyLines = (): void => {
      while (this.unclaimed[this.nextLine - firstUnclaimed] === '') this.nextLine++;
    };
    yield* convertBatch(this.parsed.splice(0), (cells) => {
      passEmptyLines();
      const row = { cells, line: this.nextLine, lastLine: this.nextLine + lineBreaksIn(cells) };
      if (row.lastLine > row.line) {
        this.refuseStrayQuote(row, this.unclaimed.slice(row.line - firstUnclaimed, row.lastLine + 1 - firstUnclaimed));
      }
      this.nextLine = row.lastLine + 1;
      return row;
    });
    passEmptyLines();
    this.unclaimed.splice(0, this.nextLine - firstUnclaimed);
  }

  /** With relaxed quotes, a cell that opens one by mistake swallows the rows up to the next quote. */
  private refuseStrayQuote(row: Row, source: string[]): void {
    // The parser gives such a cell its opening quote back.
    if (!row.cells.some((cell) => cell.startsWith('"') && cell.includes('\n'))) return;
    try {
      parse(source.join('\n'), this.dialect);
    } catch {
      throw lineError(row.line, `a quote opened here runs on to line ${row.lastLine}; ${QUOTING_ADVICE}`);
    }
  }

  explain(error: Error): Error {
    if (!(error instanceof CsvError)) return error;
    const causes: Record<string, string> = {
      CSV_QUOTE_NOT_CLOSED: `a quote opened in this row is never closed; ${QUOTING_ADVICE}`,
      CSV_MAX_RECORD_SIZE: `the row is over the limit of ${MAX_VALUE_BYTES} bytes, or opens a quote that is not closed`,
    };
    return lineError(this.nextLine, causes[error.code] ?? `the row is not valid CSV (${error.code})`);
  }
}

const QUOTING_ADVICE = 'close it, or quote the cell and double the quotes inside it';
