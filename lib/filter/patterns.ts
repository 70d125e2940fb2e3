// Regular expressions, in RE2's syntax and with its bound: the text's length times the pattern's size.
import { RE2JS } from 're2js';
import { messageOf } from '../errors';
import { meter } from './meter';

/** For all the patterns of an expression together. */
export const MAX_PATTERN_SIZE = 2000;
const UNICODE_CLASS_SIZE = 50;
const FOLDED_RANGE_SIZE = 1000;

/** The patterns of one expression. */
export class Patterns {
  private readonly compiled: RE2JS[] = [];
  private size = 0;

  /** Returns the number by which test() knows the pattern. */
  add(pattern: string): number {
    this.size += sizeOf(pattern);
    if (this.size > MAX_PATTERN_SIZE) throw new Error('its regular expressions are too large');
    try {
      return this.compiled.push(RE2JS.compile(pattern)) - 1;
    } catch (error) {
      throw new Error(messageOf(error).replace('error parsing regexp', 'bad regular expression'));
    }
  }

  test(number: number, text: string): boolean {
    const pattern = this.compiled[number];
    meter.charge((text.length + 1) * pattern.programSize());
    // RE2JS.test would build an automaton as it goes, of many megabytes for some patterns. A matcher builds none.
    return pattern.matcher(text).find();
  }
}

/** Errs on the high side. Compiling cannot be stopped, and it writes out every repetition and every folded range. */
function sizeOf(pattern: string): number {
  let size = pattern.length;
  let copies = 1;
  for (const [, groupEnd, least, most] of pattern.matchAll(/(\)|\\E)?\{(\d+)(?:,(\d*))?\}/g)) {
    const count = Math.max(1, Number(least), Number(most ?? 0));
    if (groupEnd === undefined) size += count;
    else copies *= count;
  }
  const unicodeClasses = pattern.match(/\\p/gi)?.length ?? 0;
  const ignoresCase = /\(\?[a-zU-]*i/.test(pattern);
  const wideRanges = ignoresCase ? (pattern.match(/-(?:[\u0800-\uffff]|\\x\{)/g)?.length ?? 0) : 0;
  return size * copies + unicodeClasses * UNICODE_CLASS_SIZE + wideRanges * FOLDED_RANGE_SIZE;
}
