import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../lib/limits';
import { UsageError } from '../context';

/** Lines count from 1, as in an editor. So do the items of a JSON array, which may all be on one line. */
export interface Place {
  line: number;
  item?: number | undefined;
}

/** A record of an input file. A CSV row may span several lines. */
export interface InputRecord extends Place {
  key: Buffer;
  value: Buffer;
  ttlMs?: number | undefined;
  lastLine: number;
}

/** Which CSV columns or JSON fields make the record. */
export interface RecordOptions {
  keyColumn?: string | undefined;
  valueColumn?: string | undefined;
  ttlColumn?: string | undefined;
  /** Of the bare numbers in `ttlColumn`. */
  ttlUnit?: string | undefined;
  /** In milliseconds, for the records that have no lifetime of their own. */
  ttl?: number | undefined;
}

/** Tells the user of something that a reader passed over. */
export type Note = (message: string) => void;

/** For what may hold of every row: the first stands for all. */
export function onlyOnce(note: Note): Note {
  let noted = false;
  return (message) => {
    if (!noted) note(message);
    noted = true;
  };
}

export function describePlace({ line, item }: Place): string {
  return item === undefined ? `line ${line}` : `line ${line}, item ${item}`;
}

export function lineError(place: number | Place, cause: string): UsageError {
  return new UsageError(`${describePlace(typeof place === 'number' ? { line: place } : place)}: ${cause}`);
}

export function withinLimits(record: InputRecord): InputRecord {
  const { key, value } = record;
  if (key.length === 0) throw lineError(record, 'the key is empty');
  if (key.length > MAX_KEY_BYTES) {
    throw lineError(record, `the key has ${key.length} bytes; the limit is ${MAX_KEY_BYTES}`);
  }
  if (value.length > MAX_VALUE_BYTES) {
    throw lineError(record, `the value has ${value.length} bytes; the limit is ${MAX_VALUE_BYTES}`);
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
