// Turns bytes into text, and text into numbered lines.
import { MAX_VALUE_BYTES } from '../../lib/limits';
import { type Decoder, decoderFor, INVALID_TEXT, SIGNATURE_BYTES } from './decoding';
import { convertBatch, lineError, type Place } from './input-record';
import { quoted } from './wording';

/** JSON spells a byte with up to six characters, so the largest record that `export` prints fits. */
export const MAX_LINE_LENGTH = 7 * MAX_VALUE_BYTES;

/** A CSV header may start with a bracket too, as in `[id],name`. */
export const STARTS_LIKE_JSON = /^\s*(\{|\[\s*([{[\]"]|$))/;

export interface Line {
  number: number;
  /** Without its ending, which is LF, CRLF or CR. */
  text: string;
}

export interface Text {
  /** One for each read. */
  pieces: AsyncIterable<string>;
  /** Throws if a part of the text came from invalid bytes. To be called for every part, in order. */
  check(part: string, place: Place): void;
}

export async function readText(chunks: AsyncIterable<Buffer>, encoding: string | undefined): Promise<Text> {
  const { seen, all } = await lookAhead(chunks, (start) => Buffer.concat(start).length >= SIGNATURE_BYTES);
  const decoder = decoderFor(Buffer.concat(seen), encoding);
  return { pieces: decodeAll(all, decoder), check: validityCheck(decoder) };
}

/** A batch of lines for each read. */
export async function* readLines({ pieces: texts, check }: Text): AsyncGenerator<Line[]> {
  let number = 0;
  let unfinished = '';
  let afterReturn = false;
  const toLine = (text: string): Line => {
    check(text, { line: ++number });
    return { number, text: number === 1 ? text.replace(/^\ufeff+/, '') : text };
  };

  for await (const text of texts) {
    if (text === '') continue;
    const pieces: string[] = (afterReturn && text[0] === '\n' ? text.slice(1) : text).split(/\r\n|\n|\r/);
    afterReturn = text.endsWith('\r');
    pieces[0] = unfinished + pieces[0];
    unfinished = pieces.pop() as string;
    yield* convertBatch(pieces, toLine);
    if (unfinished.length > MAX_LINE_LENGTH) {
      throw lineError(number + 1, `the line is over ${MAX_LINE_LENGTH} characters, more than any record needs`);
    }
  }
  // DOS tools end a file with Ctrl-Z.
  if (unfinished !== '' && unfinished !== '\x1a') yield [toLine(unfinished)];
}

async function* decodeAll(chunks: AsyncIterable<Buffer>, decoder: Decoder): AsyncGenerator<string> {
  for await (const chunk of chunks) yield decoder.write(chunk);
  yield decoder.end();
}

function validityCheck({ encoding }: Decoder): Text['check'] {
  // A file that has shown itself to be UTF-8 is damaged or mixed. Read in a code page, its good text would be garbled.
  let certain = false;
  return (part, place) => {
    const invalidAt = part.search(INVALID_TEXT);
    certain ||= encoding === 'UTF-8' && /[^\0-\x7f]/.test(invalidAt < 0 ? part : part.slice(0, invalidAt));
    if (invalidAt < 0) return;
    const excerpt = Buffer.from(part.slice(Math.max(0, invalidAt - 20), invalidAt + 20)).toString();
    const example = encoding === 'UTF-8' ? ' (Excel on a Western Windows saves --encoding windows-1252)' : '';
    const advice = certain
      ? 'the text before it is, so the file is damaged here or mixes encodings'
      : `name the file's encoding with --encoding${example}`;
    throw lineError(place, `the text is not valid ${encoding} near ${quoted(excerpt)}; ${advice}`);
  };
}

export function isComment(line: string, mark: string | undefined): boolean {
  return mark !== undefined && line.startsWith(mark);
}

/** Reads until `enough` holds or the source ends. `all` then yields the whole source, from its start. */
export async function lookAhead<T>(
  source: AsyncIterable<T>,
  enough: (seen: T[]) => boolean,
): Promise<{ seen: T[]; all: AsyncIterable<T> }> {
  const iterator = source[Symbol.asyncIterator]();
  const seen: T[] = [];
  for (let next = await iterator.next(); !next.done; next = await iterator.next()) {
    seen.push(next.value);
    if (enough(seen)) break;
  }
  async function* all(): AsyncGenerator<T> {
    yield* seen;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return { seen, all: all() };
}
