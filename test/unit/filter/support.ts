import { compileFilter } from '../../../lib/filter';

/** A Buffer is taken as it is, and anything else as JSON. */
export function judge(expression, value, key: string | Buffer = 'user:1') {
  const bytes = Buffer.isBuffer(value) ? value : Buffer.from(JSON.stringify(value));
  return compileFilter(expression).judge(Buffer.from(key), bytes);
}

/** True, false, or why it is neither. */
export function outcome(expression, value, key?) {
  const { matches, whyUndecided } = judge(expression, value, key);
  return whyUndecided?.() ?? matches;
}

export function errorOf(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error('it did not throw');
}
