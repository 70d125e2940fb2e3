import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { writeInBatches } from '../../cli/data/batch-writer';
import { ImportLedger } from '../../cli/data/import-ledger';
import { LhstarError, StatusCode, unavailable } from '../../lib/errors';

const record = (key, line) => ({ key: Buffer.from(`${key}`), value: Buffer.from(`${line}`), line, lastLine: line });
const linesIn = (ranges) => ranges.flatMap(([from, to]) => Array.from({ length: to - from + 1 }, (_, at) => from + at));

test('however writes finish or fail, the last line of a key wins and the ledger is true', async () => {
  const fate = fc.oneof(
    { arbitrary: fc.constant('done'), weight: 30 },
    fc.constantFrom('refused', 'lost', 'done unheard'),
  );
  const step = fc.record({ key: fc.nat(4), turns: fc.nat(3), fate });
  await fc.assert(
    fc.asyncProperty(fc.array(fc.array(step)), async (reads) => {
      const steps = reads.flat();
      const table = new Map();
      const put = async (key, value) => {
        const { turns, fate } = steps[Number(value) - 1];
        for (let count = 0; count < turns; count++) await turn();
        if (fate.startsWith('done')) table.set(Number(key), Number(value));
        if (fate === 'refused') throw new LhstarError(StatusCode.RESOURCE_EXHAUSTED, 'full');
        if (fate !== 'done') throw unavailable('gone');
      };
      async function* source() {
        let line = 0;
        for (const read of reads) yield read.map(({ key }) => record(key, ++line));
      }
      const ledger = new ImportLedger();
      const error = await writeInBatches(source(), (batch) => ledger.write(batch, put)).catch((thrown) => thrown);

      const [written, unknown] = [linesIn(ledger.ranges('written')), linesIn(ledger.ranges('unknown'))];
      expect(written.length === steps.length).toBe(error === undefined);
      for (let key = 0; key <= 4; key++) {
        const ofKey = (line) => steps[line - 1].key === key;
        expect([written.findLast(ofKey), ...unknown.filter(ofKey)]).toContain(table.get(key));
      }
    }),
    { seed: 1, numRuns: 300 },
  );
});

test('the account names written and unknown lines, and leaves out refused ones', async () => {
  const ledger = new ImportLedger();
  expect(ledger.describe()).toBe('Nothing was written.');
  const errors = { c: unavailable('gone'), e: new LhstarError(StatusCode.RESOURCE_EXHAUSTED, 'full') };
  const batch = [...'abcdef'].map((key, index) => record(key, index + 1));
  await expect(ledger.write(batch, async (key) => errors[key] && Promise.reject(errors[key]))).rejects.toThrow('gone');
  expect(ledger.describe()).toMatch(
    /^Written: 4 records \(lines 1-2, 4, 6\)\. May or may not be written: 1 record \(line 3\)\. No other line/,
  );
});

test('the account of a JSON array goes by items, since all may share a line', async () => {
  const ledger = new ImportLedger();
  const batch = [1, 2].map((item) => ({ ...record(item, 1), item }));
  await ledger.write(batch, async () => {});
  expect(ledger.describe()).toMatch(/^Written: 2 records \(items 1-2\)\. No other item/);
});

test.each([
  ['small', 1, 2 * 2048],
  ['large', 1024 * 1024, 2 * 4],
])('reading %s records stays at most two batches ahead of writing', async (_name, valueBytes, limit) => {
  const item = { key: Buffer.from('k'), value: Buffer.alloc(valueBytes) };
  let ahead = 0;
  let mostAhead = 0;
  async function* source() {
    for (let count = 0; count < 5 * limit; count++) {
      mostAhead = Math.max(mostAhead, ++ahead);
      yield [item];
    }
  }
  await writeInBatches(source(), async (batch) => {
    await turn();
    ahead -= batch.length;
  });
  expect(ahead).toBe(0);
  expect(mostAhead).toBeGreaterThan(limit / 2);
  expect(mostAhead).toBeLessThanOrEqual(limit);
});

test('what was read before an input error is written first', async () => {
  const written = [];
  async function* source() {
    yield [record('a', 1)];
    yield [record('b', 2)];
    throw new Error('line 3');
  }
  const write = (batch) => turn().then(() => void written.push(...batch.map(({ line }) => line)));
  await expect(writeInBatches(source(), write)).rejects.toThrow('line 3');
  expect(written).toEqual([1, 2]);
});

test('a failed write wakes a source that is waiting, and is the error reported', async () => {
  let wake = () => {};
  async function* source() {
    yield [record('a', 1)];
    await new Promise((_resolve, reject) => {
      wake = () => reject(new Error('closed'));
    });
  }
  const write = () => turn().then(() => Promise.reject(unavailable('gone')));
  await expect(writeInBatches(source(), write, () => wake())).rejects.toThrow('gone');
});
