// Where filters differ from the library's standard functions.
import {
  type CelFunc,
  type CelMap,
  CelScalar,
  celFunc,
  celList,
  celMethod,
  celUint,
  listType,
  mapType,
  objectType,
} from '@bufbuild/cel';
import { strings } from '@bufbuild/cel/ext';
import { type Timestamp, TimestampSchema, timestampDate, timestampFromMs } from '@bufbuild/protobuf/wkt';

const { BOOL, DOUBLE, DYN, INT, STRING, UINT } = CelScalar;
const LIST = listType(DYN);
const TIMESTAMP = objectType(TimestampSchema);
const DAY_MS = 24 * 3600 * 1000;
const [FIRST_SECOND, LAST_SECOND] = [-62135596800, 253402300799];

const ARITHMETIC: Record<string, (left: number, right: number) => number> = {
  '_+_': (left, right) => left + right,
  '_-_': (left, right) => left - right,
  '_*_': (left, right) => left * right,
  '_/_': (left, right) => left / right,
  '_%_': (left, right) => left % right,
};

/** JSON's numbers are doubles and `2` is an int, so standard CEL would refuse `value.price * 2`. */
const mixedArithmetic = Object.entries(ARITHMETIC).flatMap(([name, apply]) => [
  celFunc(name, [DOUBLE, DOUBLE], DOUBLE, apply),
  celFunc(name, [DOUBLE, INT], DOUBLE, (left, right) => apply(left, Number(right))),
  celFunc(name, [INT, DOUBLE], DOUBLE, (left, right) => apply(Number(left), right)),
]);

/** The library reads an empty cell as 0, a word as NaN, and a timestamp's seconds as milliseconds. */
const conversions = [
  celFunc('int', [STRING], INT, (text) => wholeNumberIn(text, 'an int', BigInt.asIntN)),
  celFunc('uint', [STRING], UINT, (text) => celUint(wholeNumberIn(text, 'a uint', BigInt.asUintN))),
  celFunc('double', [STRING], DOUBLE, (text) => {
    if (!/^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text)) throw notA('a number', text);
    return Number(text);
  }),
  celFunc('timestamp', [INT], TIMESTAMP, (seconds) => timestampAt(Number(seconds))),
  celFunc('timestamp', [DOUBLE], TIMESTAMP, timestampAt),
];

/** The library's go through the machine's own time zone, on which nodes need not agree. */
const CALENDAR: Record<string, (date: Date) => number> = {
  getFullYear: (date) => date.getUTCFullYear(),
  getMonth: (date) => date.getUTCMonth(),
  getDate: (date) => date.getUTCDate(),
  getDayOfMonth: (date) => date.getUTCDate() - 1,
  getDayOfWeek: (date) => date.getUTCDay(),
  getDayOfYear: (date) => (date.getTime() - new Date(date).setUTCMonth(0, 1)) / DAY_MS,
  getHours: (date) => date.getUTCHours(),
  getMinutes: (date) => date.getUTCMinutes(),
  getSeconds: (date) => date.getUTCSeconds(),
  getMilliseconds: (date) => date.getUTCMilliseconds(),
};

const calendar = Object.entries(CALENDAR).map(([name, read]) =>
  celMethod(name, TIMESTAMP, [], INT, function () {
    return BigInt(read(timestampDate(this.message)));
  }),
);

const collections = [
  // The library's sum is a view of its parts, and a view of views is slow to read.
  celFunc('_+_', [LIST, LIST], LIST, (left, right) => celList([...left, ...right])),
  celFunc('@in', [STRING, mapType(DYN, DYN)], BOOL, (name, map) => hasField(map, name)),
];

/** Those whose work and result are no larger than their arguments. */
const STRING_EXTENSIONS = ['lowerAscii', 'upperAscii', 'trim', 'split', 'substring'];

export const OVERLOADS: CelFunc[] = [
  ...mixedArithmetic,
  ...conversions,
  ...calendar,
  ...collections,
  ...strings.filter(({ name }) => STRING_EXTENSIONS.includes(name)),
];

/** Named time zones are slow, and differ with the version of Node. */
export function takesTimeZone(overload: CelFunc): boolean {
  return Object.hasOwn(CALENDAR, overload.name) && overload.arguments.length > 0;
}

/** The library takes a field that is null for one that is absent. */
export function hasField(map: CelMap, name: string): boolean {
  return map.get(name) !== undefined;
}

function timestampAt(seconds: number): Timestamp {
  if (!(seconds >= FIRST_SECOND && seconds <= LAST_SECOND)) throw new Error('timestamp out of range');
  return timestampFromMs(Math.round(seconds * 1000));
}

function wholeNumberIn(text: string, kind: string, wrap: (bits: number, number: bigint) => bigint): bigint {
  const number = /^[+-]?\d{1,20}$/.test(text) ? BigInt(text) : undefined;
  if (number === undefined || wrap(64, number) !== number) throw notA(kind, text);
  return number;
}

function notA(kind: string, text: string): Error {
  return new Error(`${JSON.stringify(text.slice(0, 40))} is not ${kind}`);
}
