import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { loadSchemes } from '../../../lib/cluster';
import { SCHEMES, schemeOptions } from '../../../lib/schemes';

const DIST = join(__dirname, '../../../dist');

/** What a script prints last, in a process of its own. */
const lastLineOf = (script) =>
  execFileSync(process.execPath, ['-e', script], { cwd: DIST, encoding: 'utf8' }).trim().split('\n').at(-1);

test.each(SCHEMES)('the entry of %s loads the scheme that has its options', (name) => {
  expect(loadSchemes()[name].options).toBe(schemeOptions(name));
});

test('asking for a scheme before the registry is imported says what to import', () => {
  const script = `try { require('./lib/cluster').loadSchemes() } catch (error) { console.log(error.message) }`;
  expect(lastLineOf(script)).toMatch('lib/schemes');
});

test.each([
  ['the client', `require('./client')`],
  ['a short command', `process.argv = ['node', 'lhstar', 'get', '--help']; require('./cli/main')`],
])('%s loads the options of the schemes, and no server code', (_, start) => {
  const script = `process.on('exit', () => console.log(JSON.stringify(Object.keys(require.cache)))); ${start}`;
  const loaded = JSON.parse(lastLineOf(script)).map((path) => path.replace(DIST, ''));
  const serverSide = loaded.filter((path) =>
    /^.(services|lib.(engine|planning|hash-tables|status|schemes))/.test(path),
  );
  const expected = ['index.js', ...SCHEMES.map((name) => `${name}/options.js`)].map((it) => `/lib/schemes/${it}`);
  expect(serverSide.sort()).toEqual(expected.sort());
});
