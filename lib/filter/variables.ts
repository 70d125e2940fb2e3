// What an expression sees of a record. Nothing is decoded until the expression asks for it.
import { isUtf8 } from 'node:buffer';
import { type CelError, type CelValue, celError, celList, celMap } from '@bufbuild/cel';
import { CHARACTERS_PER_STEP, JSON_ITEM_STEPS, meter } from './meter';

export const MAX_JSON_DEPTH = 100;

export const VARIABLE_TYPES = new Map([
  ['key', 'string'],
  ['text', 'string'],
  ['value', 'dyn'],
]);

const KEY_NOT_TEXT = celError('the key is not UTF-8');
const NOT_TEXT = celError('the value is not UTF-8');
const NOT_JSON = celError('the value is not JSON');
const TOO_DEEP = celError(`the value is nested more than ${MAX_JSON_DEPTH} deep`);

const [QUOTE, BACKSLASH, COMMA, COLON, OPEN_LIST, OPEN_MAP] = Buffer.from('"\\,:[{');

export class Variables {
  private keyText: string | CelError | undefined;
  private valueText: string | CelError | undefined;
  private json: CelValue | CelError | undefined;

  constructor(
    private readonly keyBytes: Buffer,
    private readonly valueBytes: Buffer,
  ) {}

  get key(): string | CelError {
    this.keyText ??= decode(this.keyBytes) ?? KEY_NOT_TEXT;
    return this.keyText;
  }

  get text(): string | CelError {
    this.valueText ??= decode(this.valueBytes) ?? NOT_TEXT;
    return this.valueText;
  }

  get value(): CelValue | CelError {
    if (this.json === undefined) this.json = typeof this.text === 'string' ? parseJson(this.text) : NOT_JSON;
    return this.json;
  }
}

function decode(bytes: Buffer): string | undefined {
  meter.charge(bytes.length / CHARACTERS_PER_STEP);
  return isUtf8(bytes) ? bytes.toString() : undefined;
}

function parseJson(text: string): CelValue | CelError {
  // JSON.parse cannot be stopped, and 8 MiB of brackets would keep it for seconds.
  meter.charge(text.length / CHARACTERS_PER_STEP);
  if (/^\s*[[{]/.test(text)) meter.charge(JSON_ITEM_STEPS * countItems(text));
  try {
    return toCel(JSON.parse(text), 0);
  } catch (error) {
    return error === TOO_DEEP ? TOO_DEEP : NOT_JSON;
  }
}

/** No fewer than the elements, field names and field values, if the text is JSON. */
function countItems(text: string): number {
  let items = 0;
  let isInString = false;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) isInString = !isInString;
    else if (isInString) at += Number(code === BACKSLASH);
    else if (code === COMMA || code === COLON || code === OPEN_LIST || code === OPEN_MAP) items++;
  }
  return items;
}

// Given plain objects, the library would copy one at each use, and misread fields such as "constructor".
function toCel(json: unknown, depth: number): CelValue {
  if (typeof json !== 'object' || json === null) return json as CelValue;
  if (depth === MAX_JSON_DEPTH) throw TOO_DEEP;
  if (Array.isArray(json)) return celList(json.map((element) => toCel(element, depth + 1)));
  const fields = new Map<string, CelValue>();
  for (const name of Object.keys(json)) fields.set(name, toCel((json as Record<string, unknown>)[name], depth + 1));
  return celMap(fields);
}
