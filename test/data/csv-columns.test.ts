import { read } from './helpers';

const PAIRS = [
  ['a', '1'],
  ['b', '2'],
];

describe('the value', () => {
  const input = 'key,value\nuser:1,Ada\nuser:2,\n';

  test('is the whole row, which is said once', async () => {
    const { pairs, notes } = await read(input);
    expect(pairs[0]).toEqual(['user:1', '{"key":"user:1","value":"Ada"}']);
    expect(notes).toEqual([expect.stringMatching(/whole row.*--value-column value/)]);
  });

  test('is one cell with --value-column', async () => {
    const { pairs, notes } = await read(input, { valueColumn: 'Value' });
    expect([pairs.flat(), notes]).toEqual([['user:1', 'Ada', 'user:2', ''], []]);
  });

  test('cannot come from a column that is missing', async () => {
    expect((await read(input, { valueColumn: 'v' })).error).toMatch(/--value-column: .*"v" among "key", "value"/);
  });
});

describe('--columns', () => {
  const options = { columns: ['id', 'n'], valueColumn: 'n' };

  test.each([
    ['commas', 'a,1\nb,2\n'],
    ['semicolons', 'a;1\r\nb;2'],
    ['tabs after blank lines', '\ufeff\n\na\t1\nb\t2\n'],
    ['spaces after commas', 'a, 1\nb, "2"\n'],
    ['spaces after commas, but not before quotes', 'a, 1\nb,"2"\n'],
    ['a sep= line', 'sep=:\na:1\nb:2\n'],
    ['joined files with marks', '\ufeffa,1\n\ufeffb,2\n'],
    ['a header after all', 'ID,N\na,1\nb,2\n'],
  ])('reads %s', async (_name, input) => {
    expect(await read(input, options)).toMatchObject({ pairs: PAIRS, error: undefined });
  });

  test('mentions a first row that may be a title, and spaces around a key', async () => {
    expect((await read('Report,\na ,1\nb ,\n', { ...options, keyColumn: 'id' })).notes).toEqual([
      expect.stringMatching(/line 1 may be a title/),
      expect.stringMatching(/spaces around a key.*"a " on line 2/),
    ]);
  });

  test('replaces the header that --header-line names', async () => {
    expect((await read('Title\nx,y\na,1\nb,2\n', { ...options, headerLine: 2 })).pairs).toEqual(PAIRS);
  });

  test('takes the key from the column named, or "key", or else the first', async () => {
    expect((await read('a,1\n', { columns: ['x', 'y'], keyColumn: 'y' })).pairs).toEqual([['1', '{"x":"a","y":"1"}']]);
    expect((await read('a,1\n', { columns: ['x', 'key'] })).pairs[0][0]).toBe('1');
    expect((await read('a,1\n', options)).notes).toEqual([expect.stringMatching(/first column, "id"/)]);
  });

  test('with one name takes whole lines, whatever they hold', async () => {
    const words = ['{', "A's", 'word', 'Smith, J; Jr', 'Ångström', '5"'];
    const { pairs, error } = await read(words.join('\n'), { columns: ['word'], valueColumn: 'word' });
    expect([pairs, error]).toEqual([words.map((word) => [word, word]), undefined]);
    expect((await read('a,1\nb,2\n', { columns: ['word'] })).notes[0]).toMatch(/each whole line is a key/);
  });

  test('reads ragged rows between comments, though some hold more commas than tabs', async () => {
    const input = `${'# A, B, C\n'.repeat(99)}AA\tOne\nBB,CC,DD\tTwo\tnear, far\n#@\tx\nAA\tThree\n`;
    const more = { columns: ['codes', 'zone', 'remark'], keyColumn: 'zone', comment: '#' };
    expect((await read(input, more)).error).toMatch(/line 100: .*2 cells but --columns names 3.*--pad-rows/);
    const { records } = await read(input, { ...more, padRows: true });
    expect(records.map(({ key, line }) => `${key} ${line}`)).toEqual(['One 100', 'Two 101', 'Three 103']);
  });

  test.each([
    ['a;1,5\n', {}, /line 1: the delimiter could be "," or ";"/],
    ['a 1\n', { padRows: true }, /line 1: no comma, semicolon, tab or bar splits "a 1"/],
    ['a,1,x\n', {}, /line 1: the row has 3 cells but --columns names 2.*name every column/],
    ['a,1\n', { keyColumn: 'k' }, /--key-column: there is no column "k"/],
    ['{"key":"a"}', { format: 'json' }, /for CSV only/],
  ])('refuses %j with %j', async (input, more, message) => {
    expect(await read(input, { ...options, ...more })).toMatchObject({
      error: expect.stringMatching(message),
      records: [],
    });
  });
});

describe('--comment', () => {
  const options = { keyColumn: 'id', valueColumn: 'n', comment: '#' };

  test.each([
    ['before and between rows', '# Places\nid\tn\na\t1\n# The rest\nb\t2\n#'],
    ['that are many', `${'# id,n\n'.repeat(200)}id,n\na,1\nb,2\n`],
    ['that hold quotes', '\ufeff#"\nid,n\na,1\n# 5", "x\nb,2\n'],
    ['in JSON Lines', '# Two\n{"id":"a","n":1}\n#\n{"id":"b","n":2}\n'],
  ])('skips comments %s', async (_name, input) => {
    expect(await read(input, options)).toMatchObject({ pairs: PAIRS, notes: [], error: undefined });
  });

  test('keeps a mark that does not start a row, and counts lines', async () => {
    const { records } = await read('id,n\n#\n"#a",x#\nb,"y\n# z"\n#\nc,#\n', options);
    expect(records.map(({ key, value, line }) => `${line} ${key} ${value}`)).toEqual([
      '3 #a x#',
      '4 b y\n# z',
      '7 c #',
    ]);
  });

  test('is suggested if a record looks like a comment', async () => {
    const { notes } = await read('id,n\n#fff,1\n# so,so\n', { ...options, comment: undefined });
    expect(notes).toEqual([expect.stringMatching(/line 3 counts as a record.*--comment '#'/)]);
    const padded = await read('id,n\n#so\n', { ...options, comment: undefined, padRows: true });
    expect(padded.notes).toEqual([expect.stringMatching(/line 2 counts as a record/)]);
  });
});

test.each([
  ['a comment among rows', 'id\tn\na\t1\n# The rest\n', {}, ['--comment']],
  ['a comment among padded rows', 'id\tn\na\t1\n# The rest\n', { padRows: true }, ['--comment']],
  ['a comment with commas', 'id,n\na,1\n// x, y, z\n', {}, ['--comment']],
  ['comments and no header', '# a, b\nx\t1\n', {}, ['--comment']],
  ['a short row under comments', '# Places\nid,n,m\na,1\n#b\n', {}, ['--comment', '--pad-rows']],
  ['a footer', 'id,n\na,1\nPrinted on Monday\n', {}, []],
  ['a fence', 'id,n\n```csv\n', {}, []],
  ['a fence before JSON', '```json\n[]', { fileName: 'a.json' }, []],
  ['a rule', 'id,n\n-----\n', {}, []],
  ['another delimiter', 'id,n\na;1\n', {}, []],
  ['quotes that join cells', 'id,n,m\na,"1,2"\n', {}, []],
  ['JSON under the name of CSV', '{"id":1,"n":2}\n', { fileName: 'a.csv' }, ['--format']],
  ['a bad line in JSON Lines', '{"id":1}\nid,n\n', {}, []],
  ['a bad byte in UTF-8', Buffer.concat([Buffer.from('id\né\n'), Buffer.from([0xe9])]), {}, []],
])('the refusal of %s suggests no flag that would store it', async (_name, input, options, flags) => {
  const { error } = await read(input, { keyColumn: 'id', ...options });
  expect(error).toMatch(/^UsageError: line \d/);
  expect(error.match(/--[a-z][a-z-]+/g) ?? []).toEqual(flags);
});

test('a file with no header is pointed to --columns', async () => {
  expect((await read('a;1\nb;w,x,y,z\n')).error).toMatch(
    /"a", "1"\. If these are data, name the columns with --columns/,
  );
});

describe('lifetimes', () => {
  const ttlColumn = 'ttl';

  test('come from the column, or else from --ttl', async () => {
    const input = 'key,TTL\na,30s\nb,\nc, 2h \n';
    expect((await read(input, { ttlColumn })).lifetimes).toEqual([30_000, undefined, 7_200_000]);
    expect((await read(input, { ttlColumn, ttl: 5 })).lifetimes).toEqual([30_000, 5, 7_200_000]);
    expect((await read(input, { ttl: 5 })).lifetimes).toEqual([5, 5, 5]);
  });

  test('come from a JSON field, whose absence is mentioned', async () => {
    const input = ['"ttl":"1m"', '"ttl":90', '"ttl":null', '"tll":1'].map((field) => `{"key":1,${field}}`).join('\n');
    expect(await read(input, { keyColumn: 'key', ttlColumn, ttlUnit: 's' })).toMatchObject({
      lifetimes: [60_000, 90_000, undefined, undefined],
      notes: [expect.stringMatching(/without the field "ttl".*line 4/)],
    });
  });

  test.each([
    ['60', undefined, /has no unit.*--ttl-unit/],
    ['1767225600', undefined, /looks like a point in time/],
    ['1767225600', 's', /looks like a point in time/],
    ['1767225600000', 'ms', /looks like a point in time/],
    ['0', 's', /above zero/],
    ['-1', undefined, /above zero/],
    ['2026-01-01', undefined, /with its unit/],
    ['40000d', undefined, /at most 100 years/],
  ])('%s in the unit %s is refused', async (cell, ttlUnit, cause) => {
    const { error } = await read(`key,ttl\na,${cell}\n`, { ttlColumn, ttlUnit });
    expect(error).toMatch(/^UsageError: line 2: the lifetime/);
    expect(error).toMatch(cause);
  });

  test('need their column', async () => {
    expect((await read('key\na\n', { ttlColumn })).error).toMatch(/--ttl-column: there is no column "ttl"/);
    expect((await read('key\na\n', { ttlUnit: 's' })).error).toMatch(/--ttl-unit needs --ttl-column/);
  });
});
