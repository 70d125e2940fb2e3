import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { openInput, writeOutput } from '../../cli/data/files';
import { Progress } from '../../cli/data/progress';

let directory = '';
let path = '';
beforeEach(() => {
  directory = fs.mkdtempSync(join(tmpdir(), 'lhstar-files-'));
  path = join(directory, 'out');
  fs.writeFileSync(path, 'old');
});
afterEach(() => fs.rmSync(directory, { recursive: true }));

test('a file is replaced only once the new one is whole, and is private', async () => {
  async function* chunks() {
    yield Buffer.from('ne');
    expect(fs.readFileSync(path, 'utf8')).toBe('old');
    yield Buffer.from('w');
  }
  await writeOutput(path, chunks());
  expect(fs.readFileSync(path, 'utf8')).toBe('new');
  expect(fs.statSync(path).mode & 0o777).toBe(0o600);
  expect(fs.readdirSync(directory)).toEqual(['out']);
});

test('a failure leaves the old file and nothing else', async () => {
  async function* chunks() {
    yield Buffer.from('ne');
    throw new Error('gone');
  }
  await expect(writeOutput(path, chunks())).rejects.toThrow('gone');
  expect(fs.readFileSync(path, 'utf8')).toBe('old');
  expect(fs.readdirSync(directory)).toEqual(['out']);
});

test('a symbolic link is followed, not replaced', async () => {
  fs.symlinkSync(path, `${path}.link`);
  await writeOutput(`${path}.link`, [Buffer.from('new')]);
  expect(fs.readFileSync(path, 'utf8')).toBe('new');
});

test('file errors name the path and the cause', async () => {
  const { signal } = new AbortController();
  await expect(writeOutput(join(directory, 'no/out'), [])).rejects.toThrow(/cannot write .*no\/out: no such file/);
  await expect(writeOutput(directory, [])).rejects.toThrow(/cannot write .*directory$/);
  await expect(openInput(`${path}.no`, signal)).rejects.toThrow(/cannot read .*out.no: no such file/);
  await expect((await openInput(directory, signal)).chunks.next()).rejects.toThrow(/cannot read .*directory$/);
});

test.each([
  [true, /Importing \[=+-+\] 50% \| 1\.0 MiB/],
  [false, /^$/],
])('with isTTY %s, progress shows as %s', (isTTY, expected) => {
  const stream = Object.assign(new PassThrough(), { isTTY, columns: 80 });
  const progress = new Progress(stream);
  progress.start('Importing', 'bytes', 2 ** 21);
  progress.advance(2 ** 20);
  progress.stop();
  expect(String(stream.read() ?? '')).toMatch(expected);
});
