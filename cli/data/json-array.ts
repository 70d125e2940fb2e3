// Cuts a JSON array into the text of its objects, holding one at a time: the whole array may be a single line.
// Only brackets and strings are followed here. JSON.parse judges each object.
import { lineError, type Place } from './input-record';
import { MAX_LINE_LENGTH, type Text } from './lines';
import { quoted } from './wording';

export interface JsonText extends Place {
  text: string;
}

/** Follows JSON text a character at a time. */
export class Nesting {
  depth = 0;
  private inString = false;
  private escaped = false;

  /** Returns whether the character is outside every string. */
  pass(character: string): boolean {
    if (this.escaped) this.escaped = false;
    else if (character === '"') this.inString = !this.inString;
    else if (this.inString) this.escaped = character === '\\';
    else {
      if (character === '{' || character === '[') this.depth++;
      else if (character === '}' || character === ']') this.depth--;
      return true;
    }
    return false;
  }
}

type State = 'outside' | 'opened' | 'afterComma' | 'inItem' | 'afterItem';

/** What may come between objects. Another array may follow the first, as when the pages of an answer are joined. */
const GRAMMAR: Record<Exclude<State, 'inItem'>, { next: Record<string, State>; expected: string }> = {
  outside: { next: { '[': 'opened', '\x1a': 'outside' }, expected: 'nothing outside the array' },
  opened: { next: { '{': 'inItem', ']': 'outside' }, expected: 'an object' },
  afterComma: { next: { '{': 'inItem' }, expected: 'an object after the comma' },
  afterItem: { next: { ',': 'afterComma', ']': 'outside' }, expected: '"," or "]" after an object' },
};

export async function* readArrayItems({ pieces, check }: Text): AsyncGenerator<JsonText[]> {
  const splitter = new ArraySplitter(check);
  for await (const piece of pieces) {
    const items: JsonText[] = [];
    try {
      splitter.write(piece, items);
    } finally {
      // What precedes a fault is still delivered, so the outcome does not depend on read sizes.
      yield items;
    }
  }
  splitter.end();
}

class ArraySplitter {
  private state: State = 'outside';
  private readonly nesting = new Nesting();
  private line = 1;
  private previous = '';
  /** The object being read, or else the last one. */
  private current = { line: 1, item: 0, text: '' };

  constructor(private readonly check: Text['check']) {}

  write(piece: string, items: JsonText[]): void {
    let start = 0;
    for (let at = 0; at < piece.length; at++) {
      const character = piece[at];
      if (character === '\r' || (character === '\n' && this.previous !== '\r')) this.line++;
      this.previous = character;
      if (this.state !== 'inItem') {
        this.passBetweenItems(this.state, character);
        start = at;
      } else if (this.nesting.pass(character) && this.nesting.depth === 0) {
        this.append(piece.slice(start, at + 1));
        this.check(this.current.text, this.current);
        items.push(this.current);
        this.state = 'afterItem';
      }
    }
    if (this.state === 'inItem') this.append(piece.slice(start));
  }

  end(): void {
    if (this.state === 'inItem') {
      throw lineError(
        this.current,
        'the object is never closed; the input is cut short, or lacks a quote or a bracket',
      );
    }
    if (this.state !== 'outside') throw lineError(this.line, 'the array is never closed; the input may be cut short');
  }

  private passBetweenItems(state: keyof typeof GRAMMAR, character: string): void {
    const { next, expected } = GRAMMAR[state];
    if (next[character] === undefined) {
      if (/\s/.test(character)) return;
      const place = state === 'outside' ? this.line : { line: this.line, item: this.current.item + 1 };
      throw lineError(place, `expected ${expected}, but found ${quoted(character)}`);
    }
    this.state = next[character];
    if (this.state !== 'inItem') return;
    this.nesting.pass(character);
    this.current = { line: this.line, item: this.current.item + 1, text: '' };
  }

  private append(text: string): void {
    this.current.text += text;
    if (this.current.text.length <= MAX_LINE_LENGTH) return;
    throw lineError(this.current, `the object is over ${MAX_LINE_LENGTH} characters, more than any record needs`);
  }
}
