import fc from 'fast-check';
import iconv from 'iconv-lite';
import { MAX_LINE_LENGTH } from '../../cli/data/lines';
import { readRecords } from '../../cli/data/read-records';
import { read } from './helpers';

const OBJECTS = [
  { key: 'x', value: '}]"\\' },
  { key: 'y', value: 'é😀' },
];
const [FIRST, SECOND] = OBJECTS.map((object) => JSON.stringify(object));

test.each([
  ['one line', JSON.stringify(OBJECTS)],
  ['indented, with a mark and CRLF', `\ufeff\n ${JSON.stringify(OBJECTS, null, 2)}\n`.replaceAll('\n', '\r\n')],
  ['UTF-16', iconv.encode(JSON.stringify(OBJECTS), 'utf-16le', { addBOM: true })],
  ['pages that were joined', `[${FIRST}]\n[][${SECOND}]`],
])('an array is read from %s', async (_name, input) => {
  for (const fileName of ['-', 'a.json', 'a.jsonl']) {
    expect(await read(input, { fileName })).toMatchObject({ pairs: OBJECTS.map(Object.values), error: undefined });
  }
});

test('an empty array has no records', async () => {
  expect(await read(' [ ]\n')).toMatchObject({ records: [], error: undefined });
});

test('an object is stored on one line with its numbers as typed, or one field of it', async () => {
  const input = '[\r\n  {\r\n    "id": 12345678901234567890,\r\n    "n": [1.50]\r\n  }\r\n]';
  const key = '12345678901234567890';
  expect((await read(input, { keyColumn: 'id' })).pairs).toEqual([[key, `{ "id": ${key}, "n": [1.50] }`]]);
  expect((await read(input, { keyColumn: 'id', valueColumn: 'n' })).pairs).toEqual([[key, '[1.50]']]);
});

test('any objects come back', async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(fc.jsonValue({ maxDepth: 2 }), { maxLength: 4 }), fc.nat(2), async (values, indent) => {
      const json = JSON.stringify(
        values.map((value, id) => ({ value, id })),
        null,
        indent,
      );
      const { pairs, error } = await read(json, { keyColumn: 'id' });
      expect([error, pairs.map(([, value]) => JSON.parse(value))]).toEqual([undefined, JSON.parse(json)]);
    }),
    { seed: 1, numRuns: 40 },
  );
});

test.each([
  ['', /line 2: the array is never closed/],
  [',{"key":"b', /line 2, item 2: the object is never closed/],
  [',]', /line 2, item 2: expected an object after the comma, but found "]"/],
  [',5]', /line 2, item 2: expected an object/],
  [`${SECOND}]`, /line 2, item 2: expected "," or "]"/],
  [']\nx', /line 3: expected nothing outside the array/],
  [',{"key":"b",}]', /line 2, item 2: .* is not valid JSON/],
  [',{"key":"b","value":"x\ny"}]', /line 2, item 2: .* is not valid JSON/],
  [',{"key":"","value":""}]', /line 2, item 2: the key is empty/],
  [',{"key":"\xe9","value":""}]', /line 2, item 2: the text is not valid UTF-8/],
])('%j after the first object is refused with its place', async (rest, message) => {
  const { error, records } = await read(Buffer.from(`[${FIRST}\r\n${rest}`, 'latin1'));
  expect(error).toMatch(message);
  expect(records).toHaveLength(1);
});

test('records come as the array is read, and an endless object is refused', async () => {
  const filler = Buffer.alloc(1024 * 1024, ' ');
  let bytesRead = 0;
  async function* endless() {
    yield Buffer.from(`[${FIRST},{`);
    for (; ; bytesRead += filler.length) yield filler;
  }
  const batches = readRecords(endless(), '-', {}, () => {});
  expect([(await batches.next()).value.length, bytesRead]).toEqual([1, 0]);
  await expect(async () => {
    for await (const batch of batches) expect(batch).toEqual([]);
  }).rejects.toThrow(/item 2: the object is over/);
  expect(bytesRead).toBeLessThanOrEqual(MAX_LINE_LENGTH);
});
