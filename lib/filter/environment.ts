// The functions that an expression may call, each of which pays for its work first. The library has no limits of
// its own, so whatever it does in more than constant time must pass through here.
import {
  type CelEnv,
  type CelFunc,
  type CelList,
  CelScalar,
  type CelValue,
  celEnv,
  celFunc,
  celList,
  celMethod,
  celType,
  isCelError,
  isCelList,
  isCelMap,
  isCelUint,
  listType,
} from '@bufbuild/cel';
import { CHARACTERS_PER_STEP, meter } from './meter';
import { hasField, OVERLOADS, takesTimeZone } from './overloads';
import { Patterns } from './patterns';

const { BOOL, DYN, INT, STRING } = CelScalar;
const LIST = listType(DYN);

const ELEMENT_STEPS = 4;
/** Timestamps and durations are protobuf messages, which are slow to make and to compare. */
const MESSAGE_STEPS = 100;
/** On text, these run at the speed of memory. The others may take a character at a time. */
const BULK = new Set(['_+_', '_<_', '_<=_', '_>_', '_>=_', 'startsWith', 'endsWith', 'substring', 'dyn', 'type']);

function lengthOf(value: CelValue | undefined): number {
  return typeof value === 'string' || value instanceof Uint8Array ? value.length : 0;
}

/** A list that holds another several times can be far larger than its memory. So each element is charged as it is reached. */
function chargeComparison(value: CelValue): void {
  meter.charge(ELEMENT_STEPS);
  if (typeof value === 'string') meter.charge(value.length / CHARACTERS_PER_STEP);
  else if (isCelList(value)) for (const element of value) chargeComparison(element);
  else if (isCelMap(value)) for (const entry of value) entry.forEach(chargeComparison);
  else if (typeof value === 'object' && value !== null) meter.charge(MESSAGE_STEPS + lengthOf(value));
}

function chargeCall(name: string, [first, second]: CelValue[]): void {
  if (name === '_==_' || name === '_!=_') {
    // A comparison stops at the end of the shorter side, and a literal is most often on the right.
    if (second !== null && typeof first === typeof second) chargeComparison(second);
  } else if (name === '@in') {
    if (typeof first !== 'string') meter.charge(sizeOf(second));
    chargeComparison(isCelList(second) ? second : first);
  } else if (name === 'contains') {
    meter.charge((lengthOf(first) / CHARACTERS_PER_STEP) * Math.max(1, lengthOf(second) / 8));
  } else if (name === 'split') {
    meter.charge(lengthOf(first) * Math.max(1, lengthOf(second) / 8));
  } else if (isCelList(first) && isCelList(second)) {
    meter.charge(ELEMENT_STEPS * (first.size + second.size));
  } else {
    const isBulk = BULK.has(name) && typeof first === 'string';
    meter.charge((lengthOf(first) + lengthOf(second)) / (isBulk ? CHARACTERS_PER_STEP : 1));
  }
}

function metered(overload: CelFunc): CelFunc {
  const { name, target, result } = overload;
  const messages = [target, result, ...overload.arguments].filter((type) => type?.kind === 'object').length;
  function call(this: CelValue | undefined, ...args: CelValue[]): CelValue {
    meter.charge(messages * MESSAGE_STEPS);
    chargeCall(name, this === undefined ? args : [this, ...args]);
    const outcome = overload.call(0, this, args);
    if (isCelError(outcome)) throw outcome;
    return outcome as CelValue;
  }
  return target
    ? celMethod(name, target, overload.arguments, result, call)
    : celFunc(name, overload.arguments, result, call);
}

/** The elements of the lists that map() and filter() are building. */
const growing = new WeakMap<CelList, CelValue[]>();

function append(list: CelList, element: CelValue): CelList {
  const elements = growing.get(list);
  if (elements !== undefined) {
    elements.push(element);
    return list;
  }
  const first = [element];
  const started = celList(first);
  growing.set(started, first);
  return started;
}

function sizeOf(value: CelValue): number {
  return isCelList(value) || isCelMap(value) ? value.size : 0;
}

function elementAt(container: CelValue, index: CelValue): CelValue {
  let element: CelValue | undefined;
  if (isCelMap(container) && typeof index !== 'object') {
    // For a number that it does not find, the library looks through all the keys.
    if (typeof index !== 'string') meter.charge(container.size);
    element = container.get(index);
  } else if (isCelList(container) && (typeof index === 'bigint' || Number.isInteger(index))) {
    element = container.get(Number(index));
  }
  if (element !== undefined) return element;
  throw new Error(`the ${celType(container).name} has nothing at ${typeof index === 'object' ? 'that index' : index}`);
}

/** Of the filter that is judging a record. An environment for each filter would take milliseconds to make. */
export const inUse = { patterns: new Patterns() };

/** Calls to these are put in by the compiler. No expression can name them. */
const INSTRUMENTS = [
  celFunc('@range', [DYN], DYN, (range) => {
    meter.charge(ELEMENT_STEPS * sizeOf(range));
    return range;
  }),
  // An error in its condition is the only thing that ends a loop early: one in its body is carried along.
  celFunc('@turn', [BOOL, INT], BOOL, (goesOn, steps) => {
    meter.charge(Number(steps));
    return goesOn;
  }),
  // Given `a.b.c` as it stands, the library first looks for variables and types named "a.b.c" and "a.b".
  celFunc('@variable', [DYN], DYN, (value) => value),
  celFunc('@append', [LIST, DYN], LIST, append),
  celFunc('@key', [DYN], DYN, (key) => {
    meter.charge(lengthOf(key) / CHARACTERS_PER_STEP);
    // The library finds a uint key only by looking through all the keys. The equal int serves as well.
    return isCelUint(key) ? key.value : key;
  }),
  celFunc('@index', [DYN, DYN], DYN, elementAt),
  celFunc('@matches', [STRING, INT], BOOL, (text, number) => inUse.patterns.test(Number(number), text)),
  celFunc('@has', [DYN, STRING], BOOL, (map, name) => isCelMap(map) && hasField(map, name)),
];

const standard = [...celEnv({ funcs: OVERLOADS }).funcs].filter((overload) => !takesTimeZone(overload));

/** What an expression may call, by name. */
export const SIGNATURES = new Map<string, CelFunc[]>();
for (const overload of standard) SIGNATURES.set(overload.name, [...(SIGNATURES.get(overload.name) ?? []), overload]);

export const ENVIRONMENT: CelEnv = celEnv({ funcs: [...standard.map(metered), ...INSTRUMENTS] });
