// The manual stays short, and every link within it or to it leads somewhere.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { anchorsIn, relativeLinksIn, wordsIn } from './pages';

const ROOT = join(__dirname, '..', '..', '..');
const MOST_WORDS = 20_000;
const SOURCE_FOLDERS = ['charts', 'cli', 'client', 'examples', 'k8s', 'lib', 'proto', 'services', 'test', 'tools'];

const read = (path) => readFileSync(join(ROOT, path), 'utf8');
const filesIn = (folder) =>
  readdirSync(join(ROOT, folder), { withFileTypes: true })
    .filter(({ name }) => !name.startsWith('.') && name !== 'node_modules')
    .flatMap((entry) => (entry.isDirectory() ? filesIn(join(folder, entry.name)) : join(folder, entry.name)));

const PAGES = ['README.md', ...filesIn('docs').filter((path) => path.endsWith('.md'))];

/** `target` is a path from the root, perhaps with an anchor. */
function isBroken(target) {
  const [path, anchor] = target.split('#');
  return !existsSync(join(ROOT, path)) || (anchor !== undefined && !anchorsIn(read(path)).includes(anchor));
}

const targetsOf = (page) =>
  relativeLinksIn(read(page)).map((link) => (link.startsWith('#') ? page + link : join(dirname(page), link)));

test(`the manual has under ${MOST_WORDS} words`, () => {
  expect(PAGES.reduce((sum, page) => sum + wordsIn(page, read(page)), 0)).toBeLessThan(MOST_WORDS);
});

test.each(PAGES)('the links in %s lead somewhere', (page) => {
  expect(targetsOf(page).filter(isBroken)).toEqual([]);
});

test('the README links to every page', () => {
  const linked = targetsOf('README.md').map((target) => target.split('#')[0]);
  expect(PAGES.filter((page) => !linked.includes(page))).toEqual(['README.md']);
});

test('the pages that code, alerts and charts name exist', () => {
  const sources = ['Makefile', ...SOURCE_FOLDERS.flatMap(filesIn)].filter((path) => !path.startsWith('test/fixtures'));
  const named = sources.flatMap((path) => read(path).match(/\bdocs\/[\w/-]+\.md(#[\w-]+\b(?!\$))?/g) ?? []);
  expect(named).toContain('docs/monitoring.md#lhstarnodedown');
  expect(named.filter(isBroken)).toEqual([]);
});

test('the files and folders that the architecture names exist', () => {
  const named = read('docs/architecture.md').match(/(?<=`)(cli|client|lib|proto|services|test)\/[\w./-]*(?=`)/g);
  expect(named.filter(isBroken)).toEqual([]);
});

test('a missing page or heading counts as broken', () => {
  const targets = ['README.md#figures-and-limits', 'README.md#gone', 'GONE.md'];
  expect(targets.map(isBroken)).toEqual([false, true, true]);
});

test('only results and generated pages are left out of the count', () => {
  const markdown = '# One\n\n<!-- job -->\n| 1 | 2 |\n<!-- /job -->\n\ntwo `three`';
  expect([wordsIn('README.md', markdown), wordsIn('docs/papers.md', markdown)]).toEqual([4, 0]);
});
