// What the parts of the CSV reader share: the user's options, the header, a row, and how the parser is set up.
import type { Options } from 'csv-parse';
import type { RecordOptions } from './input-record';
import type { Line } from './lines';

export interface CsvOptions extends RecordOptions {
  columns?: string[] | undefined;
  comment?: string | undefined;
  /** `none`: quotes are text. `standard`: a quoted cell is one cell, however much its lines look like rows. */
  quotes?: 'none' | 'standard' | undefined;
  delimiter?: string | undefined;
  headerLine?: number | undefined;
  padRows?: boolean | undefined;
}

export interface CsvHeader {
  /** Where the rows begin. */
  line: number;
  /** The first of them is the header itself. */
  hasRow: boolean;
  /** The delimiter, preceded by its form with a space after it if the header is written so. */
  delimiters: string[];
  /** Trimmed, and ending at the last column that has a name. */
  names: string[];
  keyIndex: number;
  /** The first line above the header that holds text. */
  title: Line | undefined;
}

export interface Row {
  cells: string[];
  line: number;
  lastLine: number;
  /** As it stands in the file. */
  typed: string;
}

export function dialectOf(delimiters: string[], { quotes, comment }: CsvOptions): Options {
  return {
    delimiter: delimiters,
    record_delimiter: '\n',
    quote: quotes === 'none' ? false : '"',
    relax_quotes: true,
    relax_column_count: true,
    ...(comment !== undefined && { comment, comment_no_infix: true }),
  };
}
