import fc from 'fast-check';
import iconv from 'iconv-lite';
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../lib/limits';
import { read } from './helpers';

const ROWS = [
  ['id', 'name', 'account', 'joined'],
  ['007', 'Zoë €', '12345678901234567890', '01/02/2024'],
  ['8', '"Smith, ""J""; Jr\nsecond line"', '1.50', ''],
];
const csv = (delimiter = ',') => `${ROWS.map((row) => row.join(delimiter)).join('\n')}\n`;
const EXPECTED = [
  ['007', '{"id":"007","name":"Zoë €","account":"12345678901234567890","joined":"01/02/2024"}'],
  ['8', '{"id":"8","name":"Smith, \\"J\\"; Jr\\nsecond line","account":"1.50","joined":""}'],
];
const byId = { keyColumn: 'id' };

describe('a file saved another way gives the same records', () => {
  const wide = ['utf-16le', 'utf-16be', 'utf-32le', 'utf-32be'];
  test.each([
    ['clean', csv()],
    ['UTF-8 with a mark', `\ufeff${csv()}`],
    ...wide.map((name) => [`${name} with a mark`, iconv.encode(csv(), name, { addBOM: true })]),
    ...wide.map((name) => [`${name} without a mark`, iconv.encode(csv(), name)]),
    ['CRLF', csv().replaceAll('\n', '\r\n')],
    ['CR', csv().replaceAll('\n', '\r')],
    ['no final line ending', csv().trimEnd()],
    ['Ctrl-Z at the end', `${csv()}\x1a`],
    ['semicolons', csv(';')],
    ['tabs', csv('\t')],
    ['bars', csv('|')],
    ['a space after each comma', csv(', ')],
    ['a sep= line', `sep=:\n${csv(':')}`],
    ['blank rows', `\n,,,\n${csv().replace('2024\n', '2024\n\n  \n,,,\n')}\n\n`],
    ['a title', `Members, as of March\n\n${csv()}`],
    ['a title padded by a spreadsheet', `Members;;;\n;;;\n${csv(';')}`],
    ['a title with an open quote', `"Members\n${csv()}`],
    ['a title that is the key name', `ID\n${csv()}`],
    ['another case and spaces in the key name', csv().replace('id', ' ID ')],
    ['empty columns on both sides', ROWS.map((row) => `,${row.join(',')},,\n`).join('')],
    ['the header again, as in joined files', csv().replace('2024\n', `2024\n\ufeff${ROWS[0].join(',')}\n`)],
  ])('%s', async (_name, input) => {
    expect(await read(input, byId)).toMatchObject({ pairs: EXPECTED, error: undefined });
  });

  test('a code page is refused with its line, and read once it is named', async () => {
    const input = iconv.encode(csv(), 'windows-1252');
    expect((await read(input, byId)).error).toMatch(/^UsageError: line 2: .*UTF-8.*Zo.*--encoding windows-1252/);
    expect((await read(input, { ...byId, encoding: 'windows-1252' })).pairs).toEqual(EXPECTED);
  });

  test('a byte-order mark outranks --encoding', async () => {
    expect((await read(`\ufeff${csv()}`, { ...byId, encoding: 'windows-1252' })).pairs).toEqual(EXPECTED);
  });
});

test.each([
  ['id,size\n1,5" disk\n', '{"id":"1","size":"5\\" disk"}'],
  ['id,name\n1,"Big" Al\n', '{"id":"1","name":"\\"Big\\" Al"}'],
  ['id,name\n1,"""Big""\nAl"\n', '{"id":"1","name":"\\"Big\\"\\nAl"}'],
  ['id,name\n1, spaced \n', '{"id":"1","name":" spaced "}'],
  ['id,"a, b"\n1, x\n', '{"id":"1","a, b":" x"}'],
  ['id,2024,__proto__\n1,a,b\n', '{"id":"1","2024":"a","__proto__":"b"}'],
  [',id\n0,1\n', '{"column 1":"0","id":"1"}'],
  ['"first\nname",id\nAda,1\n', '{"first\\nname":"Ada","id":"1"}'],
  ['id;price, net\n1;2,50\n', '{"id":"1","price, net":"2,50"}'],
  ['id\n1\n', '{"id":"1"}'],
  ['id;;\n1;;\n', '{"id":"1"}'],
  ['ID,id\n0,1\n', '{"ID":"0","id":"1"}'],
])('%j is stored as %s', async (input, value) => {
  expect(await read(input, byId)).toMatchObject({ pairs: [['1', value]], error: undefined });
});

test('the key column is "key" unless named, and a name matches across spaces and underscores', async () => {
  expect((await read('Key,v\na,1\n')).pairs).toEqual([['a', '{"key":"a","v":"1"}']]);
  expect((await read('User ID\na\n', { keyColumn: 'user_id' })).pairs).toEqual([['a', '{"user_id":"a"}']]);
});

test('what is skipped or suspect is mentioned', async () => {
  expect((await read('Members\nid,a\n1,x\nid,a\nTotal,1\n', byId)).notes).toEqual([
    expect.stringMatching(/header is line 2.*"Members"/),
    expect.stringMatching(/whole row/),
    expect.stringMatching(/repeat the header.*line 4/),
    expect.stringMatching(/line 5 looks like a row of totals/),
  ]);
});

test.each([
  ['no such column', 'Title\na,b\n1,2\n', /line 2: there is no column "id" among "a", "b".*--key-column/, 0],
  ['the key name only in a row', 'word,count\nid,5\nego,3\n', /line 2: .*line 1.*--header-line/, 0],
  ['the key name in a caption', 'Sorted by,id\nid,a,b\n1,2,3\n', /line 1: .*line 2.*--header-line/, 0],
  ['two delimiters that fit', 'id;a,id\n1;2,3\n', /line 1: the delimiter could be "," or ";".*--delimiter/, 0],
  ['two columns that fit', 'Id,ID\n1,2\n', /line 1: both "Id" and "ID"/, 0],
  ['a name used twice', 'id,a,a\n1,2,3\n', /line 1: two columns are named "a"/, 0],
  ['a long row', 'id,a\n1,"x\ny"\n2,Smith, John\n', /line 4: the row has 3 cells but the header has 2/, 1],
  ['a short row', 'id,a\r\n1,x\r\n\r\n2\r\n', /line 4: the row has 1 cell but.*--pad-rows/, 1],
  ['an empty key', 'id,a\n1,x\n ,y\n', /line 3: the key .* is empty/, 1],
  ['a quote left open', 'id,a\n1,x\n2,"y\n3,z\n', /line 3: a quote opened in this row is never closed/, 1],
  ['a quote that swallows rows', 'id,a\n1,x\n2,"y\n3,"z"\n', /line 3: a quote opened here runs on to line 4/, 1],
  ['a long key', `id\n1\n${'k'.repeat(MAX_KEY_BYTES + 1)}\n`, /line 3: the key has 4097 bytes/, 1],
  ['a long value', `id,a\n1,x\n2,${'v'.repeat(MAX_VALUE_BYTES + 9)}\n`, /line 3: the row is over the limit/, 1],
  ['a late bad byte', Buffer.from(`id\n${'1\n'.repeat(200)}\xe9\n`, 'latin1'), /line 202: .*--encoding/, 200],
  ['a workbook', 'PK\x03\x04....', /spreadsheet.*save it as CSV/, 0],
])('%s is refused, after the rows before it', async (_name, input, message, rowsBefore) => {
  const { error, records } = await read(input, byId);
  expect(error).toMatch(/^UsageError: /);
  expect(error).toMatch(message);
  expect(records).toHaveLength(rowsBefore);
});

test.each([
  [{ headerLine: 2 }, 'Sorted by,id\nid,a\n1,2\n', '{"id":"1","a":"2"}'],
  [{ headerLine: 101 }, `${'x,y\n'.repeat(100)}id,a\n1,2\n`, '{"id":"1","a":"2"}'],
  [{ delimiter: ';' }, 'id;a,id\n1;2,3\n', '{"id":"1","a,id":"2,3"}'],
  [{ padRows: true }, 'id,a\n1\n', '{"id":"1","a":""}'],
  [{ format: 'csv' }, '{a},id\nx,1\n', '{"{a}":"x","id":"1"}'],
])('%j settles what was refused', async (options, input, value) => {
  expect((await read(input, byId)).error).toBeDefined();
  expect(await read(input, { ...byId, ...options })).toMatchObject({ pairs: [['1', value]], error: undefined });
});

test('a header line past the end, or an unknown encoding, is an error', async () => {
  expect((await read('id\n1\n', { ...byId, headerLine: 9 })).error).toMatch(/line 9: there is no header/);
  expect((await read('id\n1\n', { ...byId, encoding: 'runes' })).error).toMatch(/--encoding runes is not known/);
});

test.each(['', '\ufeff', '\n\n', 'id,a\n'])('%j has no records', async (input) => {
  expect(await read(input, byId)).toMatchObject({ records: [], error: undefined });
});

test('any quoted cells come back as they were, with their lines', async () => {
  const cell = fc.string({ unit: fc.constantFrom(...'a1 ,;\t"\n\\é😀') });
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(cell, cell)), fc.constantFrom(',', ';', '\t'), async (rows, delimiter) => {
      const quote = (text) => `"${text.replaceAll('"', '""')}"`;
      const texts = rows.map(([a, b], index) => [quote(a), index, quote(b)].join(delimiter));
      const { records, error } = await read([['a', 'id', 'b'].join(delimiter), ...texts].join('\r\n'), byId);
      expect(error).toBeUndefined();
      expect(records.map(({ value }) => JSON.parse(value))).toEqual(rows.map(([a, b], id) => ({ a, id: `${id}`, b })));
      const lines = texts.map((_, index) => ['header', ...texts.slice(0, index)].join('\n').split('\n').length + 1);
      expect(records.map(({ line }) => line)).toEqual(lines);
    }),
    { seed: 1, numRuns: 60 },
  );
});
