import { StatusCode } from '../../../lib/errors';
import { compileFilter, MAX_RECORD_STEPS } from '../../../lib/filter';
import { MAX_VALUE_BYTES } from '../../../lib/limits';
import { errorOf, judge, outcome } from './support';

const upTo = (count) => Array.from({ length: count }, (_, index) => index);
const LARGE = {
  list: upTo(2000),
  text: 'a'.repeat(200_000),
  map: Object.fromEntries(upTo(3000).map((index) => [`k${index}`, index])),
};

/** Evaluates `innermost` with x doubled by `double` so many times. */
function doubling(start, double, times, innermost) {
  return `[${start}]${`.map(x, ${double})`.repeat(times)}.all(x, ${innermost})`;
}

describe('a record fails the scan when the filter takes too many steps', () => {
  test.each([
    ['nested loops', `${'value.list.all(x, '.repeat(6)}true${')'.repeat(6)}`],
    ['nested loops of errors', `${'value.list.exists(x, '.repeat(6)}x.missing${')'.repeat(6)}`],
    ['a loop whose error is absorbed', 'value.list.all(x, value.list.all(y, true)) || true'],
    ['loops that stop at once', 'value.list.all(x, value.map.exists(y, true))'],
    ['a string that doubles', doubling('key', 'x + x', 40, 'true')],
    ['bytes that double', doubling('b"ab"', 'x + x', 40, 'true')],
    ['a list that doubles', doubling('[1]', 'x + x', 40, 'true')],
    ['a comparison of lists that share their halves', doubling('[1]', '[x, x]', 40, '[x] == [x]')],
    ['searches of a list', 'value.list.all(x, !(-1 in value.list))'],
    ['searches of a map for a number', 'value.list.all(x, !(x in value.map))'],
    ['indexes of a map by a number', 'value.list.all(x, value.map[x] == 1)'],
    ['long keys', 'value.list.all(x, size({value.text: 1}) == 1)'],
    ['the size of a long string', 'value.list.all(x, size(value.text) > 0)'],
    ['a long string within another', 'value.text.contains(value.text.substring(100000) + "b")'],
    ['a large pattern on a long string', 'value.text.matches("(a?){100}b")'],
  ])('%s', (_, expression) => {
    const error = errorOf(() => judge(expression, LARGE));
    expect(error.code).toBe(StatusCode.INVALID_ARGUMENT);
    expect(error.message).toMatch(`the filter takes more than ${MAX_RECORD_STEPS} steps for key "user:1"`);
    expect(outcome('size(value.list) == 2000', LARGE)).toBe(true);
  });

  test('JSON of too many parts, unless its key leaves it out', () => {
    const value = Buffer.from(`[${'[],'.repeat(200_000)}[]]`);
    expect(() => judge('size(value) > 0', value)).toThrow('steps');
    expect(outcome('key != "user:1" && size(value) > 0', value)).toBe(false);
  });
});

describe('within the bound', () => {
  test('a value of the largest size, with punctuation in its strings', () => {
    const value = { n: 1, text: '[,"'.repeat(MAX_VALUE_BYTES / 4 - 8) };
    expect(outcome('value.n == 1', value)).toBe(true);
  });

  test('a pattern that would make a backtracking engine run for ever', () => {
    expect(outcome('value.matches("^(a+)+$")', `${'a'.repeat(5000)}!`)).toBe(false);
  });

  test('map() and filter() take steps in proportion to the list', () => {
    const steps = (count) => judge('size(value.map(x, x * 2).filter(x, x >= 0)) > 0', upTo(count)).steps;
    expect(steps(4000)).toBeLessThan(2.1 * steps(2000));
  });

  test('a record takes the same steps each time', () => {
    const steps = () => judge('value.exists(x, x.matches("b+c"))', ['abb', 'abbc']).steps;
    expect(steps()).toBe(steps());
  });

  test('JSON that is nested too deep is undecided', () => {
    const nested = (depth) => Buffer.from('['.repeat(depth) + ']'.repeat(depth));
    expect(outcome('size(value) == 1', nested(100))).toBe(true);
    for (const depth of [101, 50_000])
      expect(outcome('size(value) == 1', nested(depth))).toMatch('nested more than 100');
  });

  test.each([
    '^[0-9a-f]{8}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{12}$',
    '^(\\d{1,3}\\.){3}\\d{1,3}$',
    '(?i)^[\\pL а-я]{1,64}@\\w+$',
  ])('the pattern %s', (pattern) => {
    expect(outcome(`key.matches(r"${pattern}")`, 0)).toBe(false);
  });
});

test.each([
  ['long', `key == "${'a'.repeat(4096)}"`, 'the limit is 4096'],
  ['deep', `${'['.repeat(70)}${']'.repeat(70)} == []`, 'nested more than 64 deep'],
  ['a long chain', `1${' + 1'.repeat(70)} > 0`, 'nested more than 64 deep'],
  ['deeper than the stack', '('.repeat(4000), 'nested more than 64 deep'],
  ['a repeated group', `key.matches("(${'a'.repeat(200)}){1000}")`, 'regular expressions are too large'],
  [
    'many repetitions',
    upTo(3)
      .map(() => 'key.matches("a{1000}")')
      .join('||'),
    'regular expressions are too large',
  ],
  ['wide ranges without case', `key.matches("(?i)${'[B-\u{1e942}]'.repeat(2)}")`, 'regular expressions are too large'],
])('an expression that is %s is refused', (_, expression, cause) => {
  expect(() => compileFilter(expression)).toThrow(cause);
});
