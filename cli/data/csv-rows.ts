// Parses lines into CSV rows, and knows where each row began and how it was typed.
import { CsvError, parse } from 'csv-parse';
import { MAX_VALUE_BYTES } from '../../lib/limits';
import { type CsvHeader, type CsvOptions, dialectOf, type Row } from './csv-dialect';
import { QuoteCheck } from './csv-quotes';
import { convertBatch, lineError, type Note } from './input-record';
import { isComment, type Line } from './lines';

/** The rows from the header's line on. */
export async function* readRows(
  batches: AsyncIterable<Line[]>,
  header: CsvHeader,
  options: CsvOptions,
  note: Note,
): AsyncGenerator<Row[]> {
  const parser = new RowParser(header, options, note);
  let unreadable: unknown;
  async function* untilUnreadable(): AsyncGenerator<Line[]> {
    try {
      yield* batches;
    } catch (error) {
      unreadable = error;
    }
  }
  for await (const lines of untilUnreadable()) {
    const error = await parser.write(lines.filter(({ number }) => number >= header.line));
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
  private readonly quotes: QuoteCheck;
  private readonly comment: string | undefined;
  private nextLine = 0;
  private readonly parser;
  private parsed: string[][] = [];
  /** The text of the lines from `nextLine` on, which belong to no finished row yet. */
  private unclaimed: string[] = [];

  constructor(header: CsvHeader, options: CsvOptions, note: Note) {
    this.quotes = new QuoteCheck(header, options, note);
    this.comment = options.comment;
    this.parser = parse({
      ...dialectOf(header.delimiters, options),
      skip_empty_lines: true,
      max_record_size: MAX_VALUE_BYTES,
    });
    // A flowing stream hands each row over as it is parsed, so an error loses none. The on_record option is much slower.
    this.parser.on('data', (cells: string[]) => this.parsed.push(cells));
    this.parser.on('error', () => {});
  }

  async write(lines: Line[]): Promise<Error | null | undefined> {
    if (lines.length === 0) return undefined;
    this.nextLine ||= lines[0].number;
    const texts = lines.map(({ text }) => text);
    for (const text of texts) this.unclaimed.push(text);
    return new Promise((resolve) => this.parser.write(`${texts.join('\n')}\n`, resolve));
  }

  end(): Promise<Error | null | undefined> {
    return new Promise((resolve) => this.parser.end(resolve));
  }

  *takeRows(): Generator<Row[]> {
    const firstUnclaimed = this.nextLine;
    const passSkippedLines = (): void => {
      while (this.isSkipped(this.unclaimed[this.nextLine - firstUnclaimed])) this.nextLine++;
    };
    yield* convertBatch(this.parsed.splice(0), (cells) => {
      passSkippedLines();
      const [line, lastLine] = [this.nextLine, this.nextLine + lineBreaksIn(cells)];
      const typed = this.unclaimed.slice(line - firstUnclaimed, lastLine + 1 - firstUnclaimed).join('\n');
      this.nextLine = lastLine + 1;
      return this.quotes.settle({ cells, line, lastLine, typed });
    });
    passSkippedLines();
    this.unclaimed.splice(0, this.nextLine - firstUnclaimed);
  }

  /** Whether the parser makes no row of a line that stands between rows. */
  private isSkipped(text: string | undefined): boolean {
    return text !== undefined && (text === '' || isComment(text, this.comment));
  }

  explain(error: Error): Error {
    if (!(error instanceof CsvError)) return error;
    const causes: Record<string, string> = {
      CSV_QUOTE_NOT_CLOSED: `a quote opened in this row is never closed; ${this.quotes.advice}`,
      CSV_MAX_RECORD_SIZE: `the row is over the limit of ${MAX_VALUE_BYTES} bytes, or opens a quote that is not closed`,
    };
    return lineError(this.nextLine, causes[error.code] ?? `the row is not valid CSV (${error.code})`);
  }
}

function lineBreaksIn(cells: string[]): number {
  let count = 0;
  for (const cell of cells) for (let at = cell.indexOf('\n'); at >= 0; at = cell.indexOf('\n', at + 1)) count++;
  return count;
}
