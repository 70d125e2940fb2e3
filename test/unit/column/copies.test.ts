import fc from 'fast-check';
import { coefficient } from '../../../lib/coding';
import { ColumnLedger } from '../../../lib/engine/column';
import { DataCopy } from '../../../lib/engine/data-copy';
import { classFor, rankOf } from '../../../lib/engine/storage';
import { loadHashing } from '../../../lib/hash';
import { ParityCopy } from '../../../services/parity-bucket/parity-copy';
import { polynomialProduct } from '../coding/support';
import { anyWrite, contentsOf, emptyDataCopy, PAGE_BYTES, SLICE_BYTES, write } from './support';

const COLUMNS = [0, 1, 2];
/** Every slot that the writes can use. */
const RANGES = [0, 1, classFor(330)].map((sizeClass) => ({ firstRank: rankOf(sizeClass, 0), count: 24 }));
const anyStep = fc.record({ column: fc.nat(2), writes: fc.array(anyWrite, { maxLength: 4 }) });
const anySteps = fc.array(anyStep, { maxLength: 60, size: 'max' });
const check = (...property) => fc.assert(fc.property(...property), { seed: 1, numRuns: 40 });

beforeAll(loadHashing);

function parityCopy(row, empty) {
  const parity = new ParityCopy(row, PAGE_BYTES, SLICE_BYTES);
  parity.widen(COLUMNS.length, empty);
  return parity;
}

/** Parity from its definition, a byte at a time. */
function encode(row, data) {
  const columns = data.map((copy) => copy.column.slots.pages.read(RANGES));
  const sum = Buffer.alloc(columns[0].length);
  for (const [column, slots] of columns.entries()) {
    const factor = coefficient(row, column);
    for (let at = 0; at < sum.length; at++) if (slots[at] !== 0) sum[at] ^= polynomialProduct(factor, slots[at]);
  }
  return sum.toString('hex');
}

const sequencesOf = (data) => data.map((copy) => copy.column.ledger.sequence);
const hashesOf = (directory) => RANGES.map((range) => directory.encode(range).toString('hex'));

function expectParityOf(data, parity, row) {
  expect(parity.pages.read(RANGES).toString('hex')).toBe(encode(row, data));
  expect(parity.columns.map(({ slots }) => hashesOf(slots.directory))).toEqual(
    data.map(({ column }) => hashesOf(column.slots.directory)),
  );
}

/** Sends a copy its next slice, as a link would. */
function seedOnce(source, copy) {
  if (copy.isSeeded) return;
  const slice = source.sliceFrom(copy.seededBelow);
  if (slice === undefined) copy.finishSeeding();
  else copy.seed(slice);
}

test('a parity copy that follows the deltas is the parity of its data, and frees its pages with the data', () => {
  check(fc.nat(7), anySteps, (row, steps) => {
    const data = COLUMNS.map(emptyDataCopy);
    const parity = parityCopy(row, true);
    for (const { column, writes } of steps) parity.columns[column].apply(write(data[column], ...writes));
    expectParityOf(data, parity, row);

    const deletes = Array.from({ length: 24 }, (_, id) => ({ id, length: null }));
    for (const column of COLUMNS) parity.columns[column].apply(write(data[column], ...deletes));
    expect(parity.bytes).toBe(0);
  });
});

test('a parity copy that is seeded among writes ends as the parity of its data', () => {
  check(fc.nat(7), anySteps, anySteps, (row, before, during) => {
    const data = COLUMNS.map(emptyDataCopy);
    for (const { column, writes } of before) write(data[column], ...writes);
    const parity = parityCopy(row, false);
    for (const column of COLUMNS) parity.columns[column].start(data[column].ledgers()[0]);
    for (const [index, { column, writes }] of during.entries()) {
      parity.columns[column].apply(write(data[column], ...writes));
      if (index % 2 === 0) seedOnce(data[column], parity.columns[column]);
    }
    while (!parity.isSeeded) for (const column of COLUMNS) seedOnce(data[column], parity.columns[column]);
    expectParityOf(data, parity, row);
  });
});

test('a follower that is seeded among writes ends with the same slots', () => {
  check(anySteps, anySteps, (before, during) => {
    const source = emptyDataCopy();
    for (const { writes } of before) write(source, ...writes);
    const follower = new DataCopy(0, PAGE_BYTES, SLICE_BYTES);
    follower.column.start(source.ledgers()[0]);
    for (const { column, writes } of during) {
      follower.column.apply(write(source, ...writes));
      if (column === 0) seedOnce(source, follower.column);
    }
    while (!follower.column.isSeeded) seedOnce(source, follower.column);
    expect(contentsOf(follower)).toEqual(contentsOf(source));
  });
});

test('readAt gives the parity of an earlier moment, and leaves the present as it is', () => {
  check(fc.nat(7), anySteps, anySteps, (row, before, after) => {
    const data = COLUMNS.map(emptyDataCopy);
    const parity = parityCopy(row, true);
    const run = (steps) => {
      for (const { column, writes } of steps) parity.columns[column].apply(write(data[column], ...writes));
    };
    run(before);
    const earlier = { sequences: sequencesOf(data), slots: encode(row, data) };
    run(after);
    expect(parity.readAt(RANGES, earlier.sequences).toString('hex')).toBe(earlier.slots);
    expectParityOf(data, parity, row);
  });
});

test('readAt refuses a moment that is trimmed, one that has not come, and a column that it lacks', () => {
  const source = emptyDataCopy();
  const parity = parityCopy(0, true);
  for (const id of [1, 2]) parity.columns[0].apply(write(source, { id, length: 4 }));
  parity.columns[0].ledger.commit(1);
  parity.columns[0].ledger.trim();
  expect(parity.readAt(RANGES, [1, 0, 0]).includes('k1')).toBe(true);
  for (const sequences of ['0 0 0', '3 0 0', '2 0 0 0']) {
    expect(() => parity.readAt(RANGES, sequences.split(' ').map(Number))).toThrow('cannot go back');
  }
});

test('a delta that is repeated or skips one is refused before it changes a slot', () => {
  const source = emptyDataCopy();
  const [first, , third] = [1, 2, 3].map((id) => write(source, { id, length: 4 }));
  const parity = parityCopy(0, true);
  parity.columns[0].apply(first);
  const before = contentsOf(parity);
  for (const delta of [first, third]) expect(() => parity.columns[0].apply(delta)).toThrow('came in place of');
  expect(contentsOf(parity)).toEqual(before);
});

test('a ledger keeps every delta that some copy may lack, and passes them on', () => {
  const source = emptyDataCopy();
  const deltas = [1, 2, 3, 4].map((id) => write(source, { id, length: 4 }));
  const { ledger } = source.column;
  ledger.commit(2);
  ledger.trim();
  for (const each of [ledger, ColumnLedger.from(ledger.toMessage(0))]) {
    expect([1, 2, 4, 5].map((sequence) => each.reaches(sequence))).toEqual([false, true, true, false]);
    expect(each.deltasAfter(each.committed)).toEqual(deltas.slice(2));
  }
});
