import { MAX_VALUE_BYTES } from '../../lib/limits';
import { type Decoder, decoderFor, INVALID_TEXT, SIGNATURE_BYTES } from './decoding';
import { convertBatch, lineError } from './input-record';
import { quoted } from './wording';

/** JSON spells a byte with up to six characters, so the largest record that `export` prints fits. */
const MAX_LINE_LENGTH = 7 * MAX_VALUE_BYTES;

export interface Line {
  number: number;
  /** Without its ending, which is LF, CRLF or CR. */
  text: string;
}

/** Decodes bytes into lines, a batch for each read. This is the one place that knows of encodings and line endings. */
export async function* readLines(chunks: AsyncIterable<Buffer>, encoding?: string): AsyncGenerator<Line[]> {
  const { seen, all } = await lookAhead(chunks, (start) => Buffer.concat(start).length >= SIGNATURE_BYTES);
  const decoder = decoderFor(Buffer.concat(seen), encoding);
  let number = 0;
  let unfinished = '';
  let afterReturn = false;
  const toLine = (text: string): Line => checkedLine(++number, text, decoder);

  for await (const text of decodeAll(all, decoder)) {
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

function checkedLine(number: number, text: string, decoder: Decoder): Line {
  const invalidAt = text.search(INVALID_TEXT);
  if (invalidAt >= 0) {
    const excerpt = Buffer.from(text.slice(Math.max(0, invalidAt - 20), invalidAt + 20)).toString();
    throw lineError(
      number,
      `the text is not valid ${decoder.encoding} near ${quoted(excerpt)}; name the file's encoding with --encoding ` +
        '(Excel on a Western Windows saves --encoding windows-1252)',
    );
  }
  return { number, text: number === 1 ? text.replace(/^\ufeff+/, '') : text };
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
