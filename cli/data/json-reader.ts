// Makes records of JSON objects, which come one on each line or as the items of an array.
import { INVALID_TEXT } from './decoding';
import {
  convertBatch,
  describePlace,
  type InputRecord,
  lineError,
  type Note,
  namesLike,
  onlyOnce,
  type RecordOptions,
  withinLimits,
} from './input-record';
import { type JsonText, Nesting } from './json-array';
import { lifetimeMs } from './lifetime';
import { isComment, type Line } from './lines';
import { commentAdvice, listed, quoted } from './wording';

/** An object, with the text and the place that it came from. */
interface Source extends JsonText {
  object: Record<string, unknown>;
}

export async function* readLineItems(
  batches: AsyncIterable<Line[]>,
  comment: string | undefined,
): AsyncGenerator<JsonText[]> {
  let isFirst = true;
  const toItem = ({ number: line, text: untrimmed }: Line): JsonText | undefined => {
    // Trimming also takes off the byte-order marks inside files that were joined.
    const text = untrimmed.trim();
    if (text === '' || isComment(text, comment)) return undefined;
    if (text === '{' || text[0] === '[') {
      const advice = text === '{' ? '; convert the file with jq -c .' : '';
      throw lineError(line, `JSON Lines has one whole object on each line${advice}`);
    }
    if (text[0] !== '{') {
      const advice =
        commentAdvice(text) ??
        (isFirst && /[,;\t|]/.test(text) ? 'for CSV, pass --format csv' : 'mend or remove the line');
      throw lineError(line, `${quoted(text)} is not a JSON object; ${advice}`);
    }
    isFirst = false;
    return { line, text };
  };
  for await (const lines of batches) yield* convertBatch(lines, toItem);
}

/**
 * Reads what `export` prints. With `keyColumn`, reads any objects instead: that field is the key, and the value is
 * the whole object, unless `valueColumn` names a field.
 */
export async function* readJson(
  batches: AsyncIterable<JsonText[]>,
  options: RecordOptions,
  note: Note,
): AsyncGenerator<InputRecord[]> {
  const { keyColumn, valueColumn, ttlColumn } = options;
  const noteNoLifetime = onlyOnce(note);
  let mayNoteUnused = keyColumn === undefined && valueColumn === undefined;
  const valueFrom = (source: Source): Buffer => {
    if (valueColumn !== undefined) return namedField('value', valueColumn, source);
    return keyColumn === undefined ? bytesOf('value', source) : Buffer.from(source.text);
  };
  const toRecord = (text: JsonText): InputRecord => {
    const source = parseObject(text);
    const { line, item } = source;
    const key = keyColumn === undefined ? bytesOf('key', source) : namedField('key', keyColumn, source);
    const value = valueFrom(source);
    const ttlMs = lifetimeMs(ttlColumn ? lifetimeText(ttlColumn, source, noteNoLifetime) : '', options, source);
    if (mayNoteUnused) mayNoteUnused = !noteUnusedField(source, ttlColumn, note);
    return withinLimits({ key, value, ttlMs, line, lastLine: line, item });
  };
  for await (const texts of batches) yield* convertBatch(texts, toRecord);
}

function parseObject({ line, item, text }: JsonText): Source {
  try {
    const object = JSON.parse(text);
    // Indentation and the kind of line ending belong to the file, not to a value. No valid string holds a line break.
    return { line, item, object, text: item === undefined ? text : text.replace(/[\r\n]\s*/g, ' ') };
  } catch (error) {
    throw lineError({ line, item }, `${quoted(text)} is not valid JSON (${(error as Error).message})`);
  }
}

function noteUnusedField(source: Source, ttlColumn: string | undefined, note: Note): boolean {
  const names = Object.keys(source.object);
  if (names.length <= 2) return false;
  const wanted = ['key', 'keyBase64', 'value', 'valueBase64', ...(ttlColumn ? [ttlColumn] : [])];
  const used = wanted.flatMap((name) => namesLike(name, names));
  const unused = names.find((name) => !used.includes(name));
  if (unused === undefined) return false;
  note(
    `fields besides the key and the value are not stored, such as ${quoted(unused)} on ${describePlace(source)}; ` +
      '--key-column stores whole objects',
  );
  return true;
}

function lifetimeText(wanted: string, source: Source, noteMissing: Note): string {
  const name = findField(wanted, source);
  if (name === undefined) {
    noteMissing(
      `objects without the field ${quoted(wanted)} get no lifetime from it, first on ${describePlace(source)}`,
    );
    return '';
  }
  const field = source.object[name] ?? '';
  return typeof field === 'string' ? field : JSON.stringify(field);
}

function findField(wanted: string, source: Source): string | undefined {
  if (Object.hasOwn(source.object, wanted)) return wanted;
  const names = namesLike(wanted, Object.keys(source.object));
  if (names.length > 1) {
    throw lineError(source, `both ${quoted(names[0])} and ${quoted(names[1])} could be ${quoted(wanted)}`);
  }
  return names[0];
}

function namedField(role: 'key' | 'value', wanted: string, source: Source): Buffer {
  const name = findField(wanted, source);
  if (name === undefined) throw lineError(source, `there is no field ${quoted(wanted)} (see --${role}-column)`);
  return textOf(role, name, source);
}

function bytesOf(role: 'key' | 'value', source: Source): Buffer {
  const plain = findField(role, source);
  // The usual line has the plain field and one other, and is spared a second search.
  const usual = plain !== undefined && Object.keys(source.object).length <= 2;
  const encoded = usual ? undefined : findField(`${role}Base64`, source);
  if (plain !== undefined && encoded !== undefined) {
    throw lineError(source, `there is both a ${quoted(plain)} and a ${quoted(encoded)}; keep one`);
  }
  if (plain !== undefined) return textOf(role, plain, source);
  if (encoded !== undefined) return base64Of(encoded, source);
  const advice =
    role === 'key'
      ? "name the key's field with --key-column"
      : "name the value's field with --value-column, or store whole objects with --key-column";
  throw lineError(
    source,
    `there is no field "${role}" or "${role}Base64" among ${listed(Object.keys(source.object))}; if no object has one, ${advice}`,
  );
}

function textOf(role: 'key' | 'value', name: string, source: Source): Buffer {
  const field = source.object[name];
  if (typeof field === 'string') {
    if (!INVALID_TEXT.test(field)) return Buffer.from(field);
    throw lineError(source, `${quoted(name)} has half a surrogate pair; put raw bytes in "${role}Base64"`);
  }
  if (field === null) throw lineError(source, `${quoted(name)} is null`);
  if (role === 'key' && typeof field !== 'number') {
    throw lineError(source, `${quoted(name)} must be a string or a number`);
  }
  return Buffer.from(sourceOfField(source.text, name));
}

function base64Of(name: string, source: Source): Buffer {
  const field = source.object[name];
  if (typeof field === 'string') {
    // Buffer.from skips what it does not understand, so check by encoding again. Padding is optional.
    const bytes = Buffer.from(field, 'base64');
    const canonical = bytes.toString('base64');
    if (field === canonical || field === canonical.split('=')[0] || field === bytes.toString('base64url')) return bytes;
  }
  throw lineError(source, `${quoted(name)} is not valid base64`);
}

/** A top-level field of a valid JSON object as it was typed: parsing and printing it would round long numbers. */
function sourceOfField(json: string, name: string): string {
  const nesting = new Nesting();
  let typed = '';
  let fieldStart = 1;
  let colon = 0;
  for (let at = 0; at < json.length; at++) {
    if (!nesting.pass(json[at]) || nesting.depth > 1) continue;
    if (json[at] === ':') colon = at;
    else if (json[at] === ',' || nesting.depth === 0) {
      if (JSON.parse(json.slice(fieldStart, colon)) === name) typed = json.slice(colon + 1, at).trim();
      fieldStart = at + 1;
    }
  }
  return typed;
}
