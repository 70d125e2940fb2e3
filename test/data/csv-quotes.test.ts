import fc from 'fast-check';
import { read } from './helpers';

const options = { keyColumn: 'id', valueColumn: 'a' };

test.each([
  ['a space after the closing quote', 'id,a\n"k" ,"x, y"  \n', 'x, y'],
  ['a space before the opening quote', 'id,a\n "k", "x"\n', 'x'],
  ['doubled quotes and spaces', 'id,a\nk,"x""y" \n', 'x"y'],
  ['doubled quotes after a space', 'id,a\nk, "x""y"\n', 'x"y'],
  ['an empty cell and a space', 'id,a\nk,"" \n', ''],
  ['a last line of one tab', 'id\ta\nk\t"x\n\t"\n', 'x\n\t'],
  ['spaces in the header', '"id" ,"a" \nk,x\n', 'x'],
  ['inches', 'id\ta\nk\t5" by 3"\n', '5" by 3"'],
  ['a paragraph between tabs', 'id\ta\tb\nk\t"x\ny"\tz\n', 'x\ny'],
  ['indented lines between tabs', 'id\ta\nk\t"{\n\tx\n}"\n', '{\n\tx\n}'],
  ['a tab in a cell', 'id\ta\nk\t"x\ty"\n', 'x\ty'],
])('%s is read without remark', async (_name, input, value) => {
  expect(await read(input, options)).toMatchObject({ pairs: [['k', value]], notes: [], error: undefined });
});

test.each([
  ['"Big" Al', '"Big" Al', /keeps its quotes, first on line 2/],
  ['"x" or "y"', '"x" or "y"', /keeps its quotes/],
  ['"12 Main St\nSpringfield, IL"', '12 Main St\nSpringfield, IL', /lines 2-3 look like rows/],
])('%j is stored as %j, and mentioned', async (cell, value, note) => {
  expect(await read(`id,a\nk,${cell}\n`, options)).toMatchObject({
    pairs: [['k', value]],
    notes: [expect.stringMatching(note)],
    error: undefined,
  });
});

test.each([
  ['"b""c"d,x', /cell 1 of .* goes on after its closing quote/],
  ['k,"say "hi""', /cell 2 of .* goes on after/],
  ['k,"say "hi" now"', /cell 2 of .* goes on after/],
  ['k,"say \\"hi\\" now"', /cell 2 of .* goes on after/],
  ['k,"5" disk"', /cell 2 of .* goes on after/],
  [' "k,x"', /cell 1 of .* has a space before its opening quote/],
  ['k,"x\n5" ', /runs on to line 4/],
  ['k,""#x', /cell 2 of .* goes on after/],
])('%j is refused', async (row, cause) => {
  const { error, records } = await read(`id,a\n1,x\n${row}\n`, { ...options, comment: '#' });
  expect(error).toMatch(/^UsageError: line 3: /);
  expect(error).toMatch(cause);
  expect(records).toHaveLength(1);
});

describe.each([
  ['between tabs', 'id\ta\nw\t"big\nx\tmid\ny\t5"\nz\tx\n', {}, 2, ['"big', 'mid', '5"', 'x']],
  ['between commas', 'id,a\n1,"big\n2,mid\n3,5"\n', {}, 2, ['"big', 'mid', '5"']],
  ['as ditto marks', 'id,a,b\nk1,x,x\nk2,",y\nk3,",z\n', {}, 3, ['x', '"', '"']],
  ['in keys', 'id\ta\n"x\t1\ny"\t2\n', {}, 2, ['1', '2']],
  ['from the header on', 'id\ta\t"b\nx\t1\t5"\n', {}, 1, ['1']],
  ['around comments and blanks', 'id\ta\nx\t"1\n\n#\n#\ny\t2"\n', { comment: '#' }, 2, ['"1', '2"']],
  ['around short rows', 'id\ta\tb\nx\t"1\ny\nz\t2"\n', { padRows: true }, 2, ['"1', '', '2"']],
  ['within a row that is padded', 'id\ta\tb\nx\t"1\t2"\n', { padRows: true }, 2, ['"1']],
  ['in a list', '"x\ny\nz"\n', { columns: ['a'], keyColumn: 'a' }, 1, ['"x', 'y', 'z"']],
])('two stray quotes %s', (_name, input, more, line, values) => {
  test('are refused, and the flag that is suggested reads every row', async () => {
    const { error } = await read(input, { ...options, ...more });
    expect(error).toMatch(new RegExp(`line ${line}: a quote opened here runs on`));
    expect(error.match(/--[a-z]+ ?\w*/g)).toEqual(['--quotes none']);
    const literal = await read(input, { ...options, ...more, quotes: 'none' });
    expect([literal.error, literal.pairs.map(([, value]) => value)]).toEqual([undefined, values]);
  });
});

test('a quoted header after the mark of a joined file is not a record', async () => {
  expect((await read('"id","a"\nk,x\n\ufeff"id","a"\n', options)).pairs).toEqual([['k', 'x']]);
});

test('a cell that looks like rows can be vouched for', async () => {
  const { pairs, notes } = await read('id\ta\n1\t"x\n2\ty"\n', { ...options, quotes: 'standard' });
  expect([pairs, notes]).toEqual([[['1', 'x\n2\ty']], []]);
});

test('--quotes none is not suggested for a file that quotes cells', async () => {
  const { error } = await read('id,a\n1,"x, y"\n2,"z\n', options);
  expect(error).toMatch(/line 3: .*never closed/);
  expect(error).not.toMatch(/--quotes/);
});

test('tab-separated rows with quotes anywhere are never fewer without a word', async () => {
  const cell = fc.string({ unit: fc.constantFrom(...'x "'), maxLength: 3 });
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(cell, cell), { maxLength: 5 }), async (rows) => {
      const input = ['id\ta\tb', ...rows.map((cells, index) => [index, ...cells].join('\t'))].join('\n');
      const { records, notes, error } = await read(input, options);
      if (error === undefined && notes.length === 0) expect(records).toHaveLength(rows.length);
    }),
    { seed: 1, numRuns: 200 },
  );
});
