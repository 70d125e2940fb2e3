import { INVALID_TEXT } from './decoding';
import { convertBatch, type InputRecord, lineError, type Note, namesLike, withinLimits } from './input-record';
import type { Line } from './lines';
import { quoted } from './wording';

type JsonObject = Record<string, unknown>;

/**
 * Reads what `export` prints. With `keyField`, reads any objects instead: that field is the key, and the whole
 * line is the value.
 */
export async function* readJsonLines(
  batches: AsyncIterable<Line[]>,
  keyField: string | undefined,
  note: Note,
): AsyncGenerator<InputRecord[]> {
  let noted = false;
  const noteUnusedFields = (object: JsonObject, line: number): void => {
    const names = Object.keys(object);
    if (noted || names.length <= 2) return;
    noted = true;
    const used = ['key', 'keyBase64', 'value', 'valueBase64'].flatMap((name) => namesLike(name, names));
    const unused = names.filter((name) => !used.includes(name));
    note(
      `fields besides the key and the value are not stored, such as ${quoted(unused[0] ?? '')} on line ${line}; ` +
        '--key-column stores whole objects',
    );
  };
  const toRecord = ({ number, text }: Line): InputRecord | undefined => {
    // Trimming also takes off the byte-order marks inside files that were joined.
    const line = { number, text: text.trim() };
    if (line.text === '') return undefined;
    const object = parseObject(line);
    const key = keyField === undefined ? bytesOf('key', object, line) : keyOf(keyField, object, line);
    const value = keyField === undefined ? bytesOf('value', object, line) : Buffer.from(line.text);
    if (keyField === undefined) noteUnusedFields(object, number);
    return withinLimits({ key, value, line: number, lastLine: number });
  };
  for await (const lines of batches) yield* convertBatch(lines, toRecord);
}

function parseObject({ number, text }: Line): JsonObject {
  if (text[0] === '[' || text === '{') {
    const fix = text[0] === '[' ? "jq -c '.[]'" : 'jq -c .';
    throw lineError(number, `JSON Lines has one whole object on each line; convert the file with ${fix}`);
  }
  if (text[0] !== '{') throw lineError(number, `${quoted(text)} is not a JSON object; for CSV, pass --format csv`);
  try {
    return JSON.parse(text);
  } catch (error) {
    throw lineError(number, `${quoted(text)} is not valid JSON (${(error as Error).message})`);
  }
}

function findField(wanted: string, object: JsonObject, line: Line): string | undefined {
  if (Object.hasOwn(object, wanted)) return wanted;
  const names = namesLike(wanted, Object.keys(object));
  if (names.length > 1) {
    throw lineError(line.number, `both ${quoted(names[0])} and ${quoted(names[1])} could be ${quoted(wanted)}`);
  }
  return names[0];
}

function keyOf(keyField: string, object: JsonObject, line: Line): Buffer {
  const name = findField(keyField, object, line);
  if (name === undefined) throw lineError(line.number, `there is no field ${quoted(keyField)} (see --key-column)`);
  return textOf('key', name, object, line);
}

function bytesOf(role: 'key' | 'value', object: JsonObject, line: Line): Buffer {
  const plain = findField(role, object, line);
  // The usual line has the plain field and one other, and is spared a second search.
  const usual = plain !== undefined && Object.keys(object).length <= 2;
  const encoded = usual ? undefined : findField(`${role}Base64`, object, line);
  if (plain !== undefined && encoded !== undefined) {
    throw lineError(line.number, `there is both a ${quoted(plain)} and a ${quoted(encoded)}; keep one`);
  }
  if (plain !== undefined) return textOf(role, plain, object, line);
  if (encoded !== undefined) return base64Of(encoded, object, line);
  throw lineError(
    line.number,
    `there is no field "${role}" or "${role}Base64"; to store whole objects, name their key with --key-column`,
  );
}

function textOf(role: 'key' | 'value', name: string, object: JsonObject, line: Line): Buffer {
  const field = object[name];
  if (typeof field === 'string') {
    if (!INVALID_TEXT.test(field)) return Buffer.from(field);
    throw lineError(line.number, `${quoted(name)} has half a surrogate pair; put raw bytes in "${role}Base64"`);
  }
  if (field === null) throw lineError(line.number, `${quoted(name)} is null`);
  if (role === 'key' && typeof field !== 'number') {
    throw lineError(line.number, `${quoted(name)} must be a string or a number`);
  }
  return Buffer.from(sourceOfField(line.text, name));
}

function base64Of(name: string, object: JsonObject, line: Line): Buffer {
  const field = object[name];
  if (typeof field === 'string') {
    // Buffer.from skips what it does not understand, so check by encoding again. Padding is optional.
    const bytes = Buffer.from(field, 'base64');
    const canonical = bytes.toString('base64');
    if (field === canonical || field === canonical.split('=')[0] || field === bytes.toString('base64url')) return bytes;
  }
  throw lineError(line.number, `${quoted(name)} is not valid base64`);
}

/** A top-level field of a valid JSON object as it was typed: parsing and printing it would round long numbers. */
function sourceOfField(json: string, name: string): string {
  let source = '';
  let depth = 0;
  let fieldStart = 1;
  let colon = 0;
  let inString = false;
  for (let at = 0; at < json.length; at++) {
    const character = json[at];
    if (character === '\\') at++;
    else if (character === '"') inString = !inString;
    else if (inString) continue;
    else if (character === '{' || character === '[') depth++;
    else if (depth === 1 && character === ':') colon = at;
    else if (depth === 1 && (character === ',' || character === '}')) {
      if (JSON.parse(json.slice(fieldStart, colon)) === name) source = json.slice(colon + 1, at).trim();
      fieldStart = at + 1;
    } else if (character === '}' || character === ']') depth--;
  }
  return source;
}
