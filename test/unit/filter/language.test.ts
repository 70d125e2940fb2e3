import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { StatusCode } from '../../../lib/errors';
import { compileFilter } from '../../../lib/filter';
import { errorOf, judge, outcome } from './support';

const ADA = {
  name: 'Ada Lovelace',
  age: 36,
  n: 3,
  price: 5.25,
  active: true,
  spouse: null,
  tags: ['maths', 'engines'],
  address: { city: 'London', 'post code': 'W1' },
  orders: [{ total: 10 }, { total: 32.5 }, {}],
  seen: '2024-03-10T02:30:00Z',
  cell: '42',
  empty: '',
};

describe('an expression', () => {
  test.each([
    'value.age > 30',
    'value.n == 3 && value.n == 3.0 && value.n in [1, 2, 3]',
    'value.price * 2 > 10 && 2 * value.price == 10.5 && value.age - 6 == 30 && 1 + value.n == 4',
    'value.n / 2 == 1.5 && 3 / 2 == 1 && value.age % 2 == 0',
    'value.active',
    'key.startsWith("user:") && int(key.split(":")[1]) == 1',
    'text.contains("Lovelace")',
    'value.address.city == "London" && value.address["post code"] == "W1"',
    'value.address == {"post code": "W1", "city": "London"}',
    'value.spouse == null && has(value.spouse) && "spouse" in value && !has(value.child) && !has(value.age.years)',
    '"maths" in value.tags && size(value.tags) == 2 && value.tags[value.n - 2] == "engines"',
    'value.tags + ["x"] == ["maths", "engines", "x"]',
    'value.orders.exists(order, order.total > 30) && value.tags.exists_one(tag, tag == "maths")',
    'value.orders.filter(o, has(o.total)).map(o, o.total * 2) == [20, 65]',
    '[1, 2].map(x, [1, 2].map(y, x * y)) == [[1, 2], [2, 4]]',
    'value.address.all(field, size(field) > 3)',
    'value.name.matches("^Ada L[a-z]+$") && value.name.matches("(?i)LOVE") && !value.name.matches("^Love")',
    'value.name.lowerAscii().substring(0, 3) == " ada ".trim()',
    'int(value.cell) == 42 && double(value.cell) > 41.5 && uint(value.cell) == 42u && string(value.n) == "3"',
    'timestamp(value.seen) + duration("24h") > timestamp("2024-03-11T00:00:00Z")',
    'timestamp(value.seen).getHours() == 2 && timestamp(value.seen).getDayOfYear() == 69',
    'timestamp(value.age) == timestamp("1970-01-01T00:00:36Z") && timestamp(36) == timestamp(value.age)',
    'type(value.age) == double && type(value.cell) == string',
    '(value.active ? value.address : value).city == "London"',
    '{1u: "a"}[1] == "a"',
  ])('%s is true, and its negation false', (expression) => {
    expect(outcome(expression, ADA)).toBe(true);
    expect(outcome(`!(${expression})`, ADA)).toBe(false);
  });

  test.each([
    ['value.height > 1', 'field not found: height'],
    ['value.height != 1', 'field not found: height'],
    ['value.tags[2] == "x"', 'the list has nothing at 2'],
    ['value.tags[0.5] == "x"', 'the list has nothing at 0.5'],
    ['value.cell > 30', "'>' does not apply to (string, int)"],
    ['value.spouse < 30', "'<' does not apply to (null_type, int)"],
    ['value.age.matches("3")', "'matches' does not apply to (double)"],
    ['double(value.empty) < 30', '"" is not a number'],
    ['int(value.empty) < 30', '"" is not an int'],
    ['double(value.name) != 1', '"Ada Lovelace" is not a number'],
    ['int("9223372036854775808") > 0', '"9223372036854775808" is not an int'],
  ])('%s is undecided, and so is its negation', (expression, cause) => {
    expect(judge(expression, ADA).matches).toBe(false);
    expect(outcome(expression, ADA)).toBe(`key "user:1": ${cause}`);
    expect(outcome(`!(${expression})`, ADA)).toBe(`key "user:1": ${cause}`);
  });

  test('is undecided if its result is not a bool', () => {
    expect(outcome('value.age', ADA)).toBe('key "user:1": the result is double, not bool');
  });

  test('is decided by either side of || and &&', () => {
    expect(outcome('value.height > 1 || value.age > 1', ADA)).toBe(true);
    expect(outcome('value.height > 1 && value.age < 1', ADA)).toBe(false);
  });

  test('never finds a string equal to a number', () => {
    expect(outcome('value.cell == 42', ADA)).toBe(false);
  });
});

describe('a record', () => {
  test('that is not JSON can be judged by its key and its text', () => {
    const plain = Buffer.from('plain words');
    expect(outcome('value.age > 30', plain)).toBe('key "user:1": the value is not JSON');
    expect(outcome('has(value.age)', Buffer.alloc(0))).toBe('key "user:1": the value is not JSON');
    expect(outcome('value.age > 30 || key == "user:1"', plain)).toBe(true);
    expect(outcome('text.endsWith("words")', plain)).toBe(true);
  });

  test('that is not UTF-8 is never read as other text', () => {
    const bytes = Buffer.from([0x22, 0xff, 0x22]);
    expect(outcome('text != ""', bytes)).toMatch('the value is not UTF-8');
    expect(outcome('value != ""', bytes)).toMatch('the value is not JSON');
    expect(outcome('key != ""', 1, bytes)).toMatch('the key is not UTF-8');
    expect(outcome('value == 1', 1, bytes)).toBe(true);
  });

  test('may be any JSON value', () => {
    expect([outcome('value > 6', 7), outcome('value == null', null), outcome('value', false)]).toEqual([
      true,
      true,
      false,
    ]);
  });

  test("has only its own fields, whatever JavaScript's objects have", () => {
    const odd = Buffer.from('{"constructor": 1, "__proto__": {"a": 2}, "$typeName": "google.protobuf.Any"}');
    expect(outcome('value.constructor == 1 && value.__proto__.a == 2 && size(value) == 3', odd)).toBe(true);
    expect(outcome('has(value.toString) || has(value.constructor)', {})).toBe(false);
  });

  test('cannot put control characters or much of itself into a cause', () => {
    const cause = outcome('value[value.name] == 1', { name: '\u001b[2J\n'.repeat(1000) }, '\n'.repeat(4096));
    expect(cause).toMatch(/^key "[^\p{Cc}]{100,400}$/u);
  });

  test('agrees with JavaScript on arithmetic and comparison', () => {
    const number = fc.oneof(fc.integer(), fc.double({ min: -1e9, max: 1e9, noNaN: true }));
    fc.assert(
      fc.property(number, number, fc.integer({ min: 1, max: 99 }), (a, b, c) => {
        expect(outcome(`value.a * ${c} - value.b / ${c} >= ${c}`, { a, b })).toBe(a * c - b / c >= c);
      }),
      { seed: 1, numRuns: 100 },
    );
  });
});

describe('a wrong expression', () => {
  test.each([
    [' ', 'it is empty'],
    ['value.age >', 'line 1, column 11'],
    ['value.age = 3', 'line 1, column 11'],
    ['age > 30', 'unknown name age: a field is value.age'],
    ['value.city == London', 'a string needs quotes'],
    ['value.tags.all(tag, true) && tag == 1', 'unknown name tag'],
    ['constructor == 1', 'unknown name constructor'],
    ['value.name.startswith("A")', 'unknown function startswith'],
    ['value.name.replace("a", "bb") == ""', 'unknown function replace'],
    ['value.name.startsWith()', "'startsWith' does not apply to dyn.()"],
    ['timestamp(value.at).getHours("Europe/Paris") == 1', "'getHours' does not apply"],
    ['has(value)', 'has() takes a field'],
    ['key > 3', "'>' does not apply to (string, int)"],
    ['key.name == 3', 'what comes before .name must be a map, not string'],
    ['key.all(x, true)', 'what x runs over must be a list, not string'],
    ['value.age * 2', 'its result must be a bool, not int or double'],
    ['value.tags.filter(tag, true)', 'its result must be a bool, not list'],
    ['value.a && 1', 'a condition must be a bool, not int'],
    ['google.protobuf.Any{} == 1', 'unknown type google.protobuf.Any'],
    ['key.matches("(")', 'bad regular expression: missing closing )'],
    ['key.matches(r"(a)\\1")', 'bad regular expression'],
    ['key.matches(value.pattern)', 'must be a string in quotes'],
  ])('%s is refused', (expression, cause) => {
    const error = errorOf(() => compileFilter(expression));
    expect(error.code).toBe(StatusCode.INVALID_ARGUMENT);
    expect(error.message).toMatch(/^the filter is not valid: .*$/);
    expect(error.message).toContain(cause);
  });

  test('of any tokens gives one line, or else a filter that judges', () => {
    const tokens =
      'value key x .a [0] [ ] ( ) { } : , ? ! - + % == < in && 1 2.5 1u "s" b"s" null true size( has( .map(x, \n';
    let compiled = 0;
    fc.assert(
      fc.property(fc.array(fc.constantFrom(...tokens.split(' ')), { minLength: 1, maxLength: 5 }), (parts) => {
        const expression = `value ${parts.join(' ')}`;
        try {
          compileFilter(expression);
        } catch (error) {
          return error.code === StatusCode.INVALID_ARGUMENT && !error.message.includes('\n');
        }
        compiled++;
        return ['boolean', 'string'].includes(typeof outcome(expression, { a: [1] }));
      }),
      { seed: 1, numRuns: 1000 },
    );
    expect(compiled).toBeGreaterThan(10);
  });
});

test('the libraries load from CommonJS, and only with the first filter', () => {
  const script = `
    const isLoaded = () => Object.keys(require.cache).some((path) => /@bufbuild.cel|re2js/.test(path));
    require('./dist/client');
    require('./dist/services/node');
    const { compileFilter } = require('./dist/lib/filter');
    const before = isLoaded();
    compileFilter('true');
    console.log(before, isLoaded());`;
  // Node 20.15 cannot require an ES module, and does not know the flag that makes later versions the same.
  const flags = ['--no-experimental-require-module'].filter((flag) => process.allowedNodeEnvironmentFlags.has(flag));
  const printed = execFileSync(process.execPath, [...flags, '-e', script], { cwd: `${__dirname}/../../..` });
  expect(String(printed)).toBe('false true\n');
});
