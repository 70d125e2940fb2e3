import fc from 'fast-check';
import { OUTCOME_LIFETIME_MS, OutcomeTable } from '../../../lib/engine/column';
import { ResultCode } from '../../../lib/messages';

const outcomeOf = (sequence, firstSentMs, number = '') => ({
  sequence,
  firstSentMs,
  code: ResultCode.OK,
  version: sequence + 100,
  number,
  placementHash: sequence,
});
const sizeOf = (table) => table.toLists().flatMap(({ sequences }) => sequences.filter(Boolean)).length;

function copyOf(table) {
  const copy = new OutcomeTable();
  copy.merge(table.toLists(), table.horizonMs);
  return copy;
}

test('a retry finds its outcome, and another sequence or client is new', () => {
  const table = new OutcomeTable();
  table.record('ada', 1, outcomeOf(1, 1000));
  expect(table.lookUp('ada', 1, 1000)).toEqual(outcomeOf(1, 1000));
  expect([table.lookUp('ada', 2, 1000), table.lookUp('grace', 1, 1000)]).toEqual(['new', 'new']);
});

test('writes that their client has settled are dropped, and a late copy of one is unknown', () => {
  const table = new OutcomeTable();
  for (let sequence = 1; sequence <= 1000; sequence++) table.record('ada', sequence, outcomeOf(sequence, 1000));
  expect([sizeOf(table), table.lookUp('ada', 999, 1000), table.horizonMs]).toEqual([1, 'unknown', 0]);
});

test('outcomes go with their keys, and what a client has settled goes along even where none of them does', () => {
  const donor = new OutcomeTable();
  for (const sequence of [5, 6]) donor.record('ada', 5, outcomeOf(sequence, 1000));
  donor.record('grace', 8, outcomeOf(8, 1000));
  const heir = new OutcomeTable();
  heir.record('ada', 0, outcomeOf(7, 1000));
  const isOdd = (hash) => hash % 2 === 1;
  heir.drop(isOdd);
  heir.merge(
    donor.toLists(({ placementHash }) => isOdd(placementHash)),
    0,
  );
  expect([5, 6, 7].map((sequence) => heir.lookUp('ada', sequence, 1000))).toEqual([outcomeOf(5, 1000), 'new', 'new']);
  expect(heir.lookUp('grace', 7, 1000)).toBe('unknown');
});

test('an outcome lasts its lifetime whatever its date, and is then unknown without the horizon rising', () => {
  const table = new OutcomeTable();
  table.record('ada', 1, outcomeOf(1, 1000));
  table.expire(1e12);
  table.expire(1e12 + OUTCOME_LIFETIME_MS / 2);
  expect(table.lookUp('ada', 1, 1000)).toEqual(outcomeOf(1, 1000));
  table.expire(1e12 + OUTCOME_LIFETIME_MS);
  for (const each of [table, copyOf(table)]) {
    expect([sizeOf(each), each.lookUp('ada', 1, 1000), each.lookUp('ada', 2, 5)]).toEqual([0, 'unknown', 'new']);
  }
});

test('clients whose clocks are ahead are let in only so far that their dates never become the horizon', () => {
  const table = new OutcomeTable();
  const [limitMs, futureMs] = [1e6, 1e12];
  for (let index = 1; index <= 12_000; index++) {
    table.record(`right-${index}`, 0, outcomeOf(1, index));
    if (index % 4 === 0 && table.hasRoomAhead(`fast-${index}`, limitMs))
      table.record(`fast-${index}`, 0, outcomeOf(1, futureMs));
  }
  expect(['fast-4', 'fast-12000'].map((client) => table.hasRoomAhead(client, limitMs))).toEqual([true, false]);
  expect(table.horizonMs).toBeGreaterThan(0);
  expect(table.horizonMs).toBeLessThan(12_000);
});

test.each([
  ['one client that never settles', 100_000, (index) => ['ada', index]],
  ['ever new clients', 10_000, (index) => [`client-${index}`, 1]],
])('%s cannot grow it past %d outcomes, and none of the writes is ever new again', (_, limit, writeOf) => {
  const table = new OutcomeTable();
  const count = 1.6 * limit;
  for (let index = 1; index <= count; index++) {
    const [client, sequence] = writeOf(index);
    table.record(client, 0, outcomeOf(sequence, index));
  }
  const answers = Array.from({ length: count }, (_, index) => table.lookUp(...writeOf(index + 1), index + 1));
  expect(sizeOf(table)).toBeLessThanOrEqual(limit);
  expect(answers.includes('new')).toBe(false);
  expect(answers.slice(-0.4 * limit).includes('unknown')).toBe(false);
  expect(table.lookUp('grace', 1, count)).toBe('new');
});

test('through any settling, expiry and copying, an applied write has its own outcome or is unknown', () => {
  const anyTime = fc.integer({ min: 1, max: 3 * OUTCOME_LIFETIME_MS });
  const anyWrite = fc.record({
    client: fc.constantFrom('ada', 'grace', 'edsger'),
    sequence: fc.integer({ min: 1, max: 12 }),
    unsettled: fc.nat(12),
    sentMs: anyTime,
    number: fc.constantFrom('', '7'),
  });
  const anyStep = fc.oneof({ weight: 4, arbitrary: anyWrite }, fc.record({ waitMs: anyTime }), fc.constant('copy'));
  const property = fc.property(fc.array(anyStep, { maxLength: 50, size: 'max' }), (steps) => {
    let table = new OutcomeTable();
    let nowMs = 0;
    const applied = new Map();
    for (const step of steps) {
      const { client, sequence, unsettled, sentMs, number, waitMs } = step;
      if (step === 'copy') table = copyOf(table);
      else if (waitMs) {
        nowMs += waitMs;
        table.expire(nowMs);
      } else if (!applied.has(client + sequence) && table.lookUp(client, sequence, sentMs) === 'new') {
        table.record(client, Math.max(0, sequence - unsettled), outcomeOf(sequence, sentMs, number));
        applied.set(client + sequence, step);
      }
    }
    for (const { client, sequence, sentMs, number } of applied.values()) {
      const answer = table.lookUp(client, sequence, sentMs);
      if (answer !== 'unknown') expect(answer).toEqual(outcomeOf(sequence, expect.any(Number), number));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
