import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SystemDisk } from '../../../lib/runtime/system/disk';

const disk = new SystemDisk();
const bytes = (text) => Buffer.from(text);
let directory: string;
let file: string;

beforeEach(() => {
  directory = mkdtempSync(join(tmpdir(), 'lhstar-disk-'));
  file = join(directory, 'file');
});
afterEach(() => rmSync(directory, { recursive: true }));

test('what is missing reads as nothing', async () => {
  expect([await disk.read(file), await disk.list(file), await disk.remove(file)]).toEqual([undefined, [], undefined]);
});

test('directories are made with their parents, and removed whole', async () => {
  await disk.makeDirectory(join(directory, 'a', 'b', 'c'));
  await disk.makeDirectory(join(directory, 'a', 'b'));
  expect(await disk.list(join(directory, 'a', 'b'))).toEqual(['c']);
  await disk.remove(join(directory, 'a'));
  expect(await disk.list(directory)).toEqual([]);
});

test('a read stops at the end of the file', async () => {
  await disk.replace(file, bytes('old'));
  await disk.replace(file, bytes('0123456789'));
  const read = async (...range) => String(await disk.read(file, ...range));
  const reads = [await read(), await read(2, 3), await read(8, 100), await read(20)];
  expect(reads).toEqual(['0123456789', '234', '89', '']);
});

test('appends go after the kept bytes, in the order of the calls', async () => {
  writeFileSync(file, 'kept torn');
  const log = await disk.openForAppend(file, 4);
  const parts = Array.from({ length: 3000 }, (_, index) => ` ${index}`);
  const appends = [parts.slice(0, 2500), [''], ...parts.slice(2500).map((part) => [part])];
  await Promise.all([...appends.map((texts) => log.append(texts.map(bytes))), log.sync(), log.close()]);
  expect(String(await disk.read(file))).toBe(`kept${parts.join('')}`);
});

(existsSync('/dev/full') ? test : test.skip)('a full disk names itself, and fails the syncs that follow', async () => {
  symlinkSync('/dev/full', file);
  const log = await disk.openForAppend(file, 0);
  await expect(log.append([bytes('a')])).rejects.toThrow(`no space left on device, write '${file}'`);
  await expect(log.sync()).rejects.toThrow('no space left');
  await log.close();
});

test('of many that create one name, exactly one wins', async () => {
  const won = await Promise.all(Array.from({ length: 10 }, (_, index) => disk.create(file, bytes(`${index}`))));
  expect(won.filter(Boolean)).toHaveLength(1);
  expect(String(await disk.read(file))).toBe(`${won.indexOf(true)}`);
  expect(readdirSync(directory)).toEqual(['file']);
});

describe('a lock', () => {
  test('has one holder, under any name and at any depth, and writes nothing', async () => {
    const deep = join(directory, 'd'.repeat(200), 'e'.repeat(200));
    await disk.makeDirectory(deep);
    symlinkSync(deep, file);
    const { mtimeMs } = statSync(deep);
    const release = await disk.lock(deep);
    expect([await disk.lock(deep), await disk.lock(file)]).toEqual([undefined, undefined]);
    expect([readdirSync(deep), statSync(deep).mtimeMs]).toEqual([[], mtimeMs]);
    await release();
    await (await disk.lock(file))();
  });

  async function expectHeldUntilKilled(command, args, env = process.env) {
    const holder = spawn(command, args, { env, stdio: ['pipe', 'pipe', 'inherit'] });
    try {
      await once(holder.stdout, 'data');
      holder.kill('SIGSTOP');
      expect(await disk.lock(directory)).toBeUndefined();
    } finally {
      holder.kill('SIGKILL');
    }
    await once(holder, 'exit');
    await (await disk.lock(directory))();
  }

  const holdLock = () => [
    '-e',
    `require(process.argv[1]).lockDirectory(process.argv[2]).then(() => { console.log(); process.stdin.resume(); })`,
    join(__dirname, '../../../dist/lib/runtime/system/lock.js'),
    directory,
  ];

  test('outlasts a pause, and ends with its process', () => expectHeldUntilKilled(process.execPath, holdLock()));

  test('holds where there is no flock command', () =>
    expectHeldUntilKilled(process.execPath, holdLock(), { PATH: directory }));

  // Which is all that a process in another network namespace would see of it.
  (process.platform === 'linux' ? test : test.skip)('is a flock', () =>
    expectHeldUntilKilled('sh', ['-c', 'exec 3<"$0"; flock 3; echo; read line', directory]),
  );
});
