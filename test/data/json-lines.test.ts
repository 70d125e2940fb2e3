import fc from 'fast-check';
import iconv from 'iconv-lite';
import { recordToJsonLine } from '../../cli/data/json-lines';
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../lib/limits';
import { read } from './helpers';

const GOOD = '{"key":"a","value":"é\ufffd"}\n';

test('text is printed as text, and other bytes as base64', () => {
  expect(recordToJsonLine({ key: Buffer.from('é'), value: Buffer.from([255]) })).toBe(
    '{"key":"é","valueBase64":"/w=="}',
  );
});

test('any bytes come back exactly', async () => {
  const awkward = fc.string({ unit: fc.constantFrom(...'\ufeff\ufffd\u2028\x00\x1a\r\n "\\😀'), minLength: 1 });
  const bytes = fc.oneof(fc.uint8Array({ minLength: 1 }), awkward).map((each) => Buffer.from(each));
  const record = fc.record({ key: bytes, value: fc.oneof(bytes, fc.constant(Buffer.alloc(0))) });
  await fc.assert(
    fc.asyncProperty(fc.array(record), async (records) => {
      const result = await read(records.map(recordToJsonLine).join('\n'));
      expect(result.records.map(({ key, value }) => ({ key, value }))).toEqual(records);
    }),
    { seed: 1, numRuns: 60 },
  );
});

test('the record with the longest line comes back', async () => {
  const record = { key: Buffer.alloc(MAX_KEY_BYTES), value: Buffer.alloc(MAX_VALUE_BYTES) };
  const { records } = await read(recordToJsonLine(record));
  expect(records[0].key.equals(record.key) && records[0].value.equals(record.value)).toBe(true);
});

test.each([
  ['marks, CRLF and blank lines', `\ufeff\r\n${GOOD.trim()}\r\n \r\n`],
  ['UTF-16', iconv.encode(GOOD, 'utf-16le', { addBOM: true })],
  ['another case and spaces in the names', '{" Key ":"a","VALUE":"é\ufffd"}'],
  ['base64 without padding', '{"keyBase64":"YQ","value":"é\ufffd"}'],
])('%s', async (_name, input) => {
  expect(await read(input)).toMatchObject({ pairs: [['a', 'é\ufffd']], error: undefined });
});

test('numbers and objects are stored as they were typed', async () => {
  const input = '{"value": {"key":[1.50, "}\\",:"]} , "key":12345678901234567890}\n{"key":1.0,"value":false}';
  expect((await read(input)).pairs).toEqual([
    ['12345678901234567890', '{"key":[1.50, "}\\",:"]}'],
    ['1.0', 'false'],
  ]);
});

test('with a key column, the whole line is the value', async () => {
  expect((await read('{"ID": 7, "n": 1.0}\r\n', { keyColumn: 'id' })).pairs).toEqual([['7', '{"ID": 7, "n": 1.0}']]);
});

test('fields that are not stored are mentioned once', async () => {
  const { notes } = await read(GOOD + '{"key":"b","value":"","ttl":5}\n'.repeat(2));
  expect(notes).toEqual([expect.stringMatching(/"ttl" on line 2/)]);
});

test.each([
  ['{"key":"b","val', /is not valid JSON/],
  ['[{"key":"b"}]', /one whole object on each line/],
  ['b,c', /is not a JSON object/],
  ['{"id":"b","value":"c"}', /no field "key".*--key-column/],
  ['{"key":"b"}', /no field "value"/],
  ['{"key":"","value":"c"}', /the key is empty/],
  ['{"key":["b"],"value":"c"}', /must be a string or a number/],
  ['{"key":"b","value":null}', /"value" is null/],
  ['{"key":"b","value":"\\ud800"}', /half a surrogate pair/],
  ['{"key":"b","valueBase64":"no good!"}', /not valid base64/],
  ['{"key":"b","keyBase64":"Yg==","value":""}', /both a "key" and a "keyBase64"/],
  ['{"Key":"b","KEY":"c","value":""}', /both "Key" and "KEY"/],
  [Buffer.from('{"key":"\xe9","value":""}', 'latin1'), /not valid UTF-8.*damaged here or mixes encodings/],
  [Buffer.from([0xe2, 0x82]), /not valid UTF-8/],
])('%s is refused with its line', async (bad, message) => {
  const { error, records } = await read(Buffer.concat([Buffer.from(`${GOOD}\n`), Buffer.from(bad)]));
  expect(error).toMatch(/^UsageError: line 3: /);
  expect(error).toMatch(message);
  expect(records).toHaveLength(1);
});

test('UTF-16 that is cut inside a character is refused', async () => {
  const input = iconv.encode(`${GOOD}{`, 'utf-16le', { addBOM: true }).subarray(0, -1);
  expect((await read(input)).error).toMatch(/line 2: the text is not valid UTF-16LE/);
});

test('an oversized value or an endless line is refused', async () => {
  const line = JSON.stringify({ key: 'a', value: 'v'.repeat(MAX_VALUE_BYTES + 1) });
  expect((await read(line)).error).toMatch(/line 1: the value has 8388609 bytes/);
  expect((await read(Buffer.alloc(8 * MAX_VALUE_BYTES, 'x'))).error).toMatch(/line 1: the line is over/);
});
