import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../lib/limits';
import { UsageError } from '../context';

/** A record of an input file. Lines count from 1, as in an editor; a CSV row may span several. */
export interface InputRecord {
  key: Buffer;
  value: Buffer;
  line: number;
  lastLine: number;
}

/** Tells the user of something that a reader passed over. */
export type Note = (message: string) => void;

export function lineError(line: number, cause: string): UsageError {
  return new UsageError(`line ${line}: ${cause}`);
}

export function withinLimits(record: InputRecord): InputRecord {
  const { key, value, line } = record;
  if (key.length === 0) throw lineError(line, 'the key is empty');
  if (key.length > MAX_KEY_BYTES) {
    throw lineError(line, `the key has ${key.length} bytes; the limit is ${MAX_KEY_BYTES}`);
  }
  if (value.length > MAX_VALUE_BYTES) {
    throw lineError(line, `the value has ${value.length} bytes; the limit is ${MAX_VALUE_BYTES}`);
  }
  return record;
}

/** Converts a batch. What precedes a bad item is still delivered, so the outcome does not depend on read sizes. */
export function* convertBatch<From, To>(items: From[], convert: (item: From) => To | undefined): Generator<To[]> {
  const converted: To[] = [];
  try {
    for (const item of items) {
      const result = convert(item);
      if (result !== undefined) converted.push(result);
    }
  } catch (error) {
    yield converted;
    throw error;
  }
  yield converted;
}

/** The names that could mean `wanted`: the same one, or else those that differ in case, spaces, `_` or `-`. */
export function namesLike(wanted: string, names: string[]): string[] {
  const same = names.filter((name) => name === wanted);
  if (same.length > 0) return same;
  const folded = fold(wanted);
  return names.filter((name) => name !== '' && fold(name) === folded);
}

function fold(name: string): string {
  return name
    .normalize('NFKC')
    .replace(/[\s\p{Cf}_-]/gu, '')
    .toUpperCase();
}
