import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SystemDisk } from '../../../lib/runtime/system/disk';
import { FileStateStore } from '../../../services/coordinator/file-state-store';

let root: string;
let directory: string;
const newStore = (disk = new SystemDisk()) => new FileStateStore(disk, directory);
const stored = async () => (await newStore().load()).contents?.toString();
const overwrite = async (text) => newStore().swap((await newStore().load()).revision, Buffer.from(text));

beforeEach(() => {
  root = mkdtempSync(join(tmpdir(), 'lhstar-store-'));
  directory = join(root, 'state');
});
afterEach(() => rmSync(root, { recursive: true }));

test('a swap succeeds from the present revision only', async () => {
  const store = newStore();
  const empty = await store.load();
  expect(empty.contents).toBeUndefined();
  const revision = await store.swap(empty.revision, Buffer.from('first'));
  expect(await store.load()).toEqual({ contents: Buffer.from('first'), revision });
  expect(await store.swap(empty.revision, Buffer.from('late'))).toBeUndefined();
  expect(await store.swap(revision, Buffer.from('second'))).toBeDefined();
  expect(await store.swap(revision, Buffer.from('late'))).toBeUndefined();
  expect(await stored()).toBe('second');
});

test('of five writers that race from one revision exactly one wins, and old files are removed', async () => {
  for (let round = 0; round < 20; round++) {
    const { revision } = await newStore().load();
    const texts = [...'abcde'].map((writer) => writer + round);
    const results = await Promise.all(texts.map((text) => newStore().swap(revision, Buffer.from(text))));
    expect(texts.filter((_, index) => results[index] !== undefined)).toEqual([await stored()]);
  }
  expect(readdirSync(directory)).toHaveLength(8);
});

test('a writer that pauses until its file name is free again does not win', async () => {
  const revision = await overwrite('first');
  const disk = new SystemDisk();
  disk.create = async (path, contents) => {
    for (let index = 0; index < 12; index++) await overwrite(`later ${index}`);
    expect(await new SystemDisk().create(path, contents)).toBe(true);
    return true;
  };
  expect(await newStore(disk).swap(revision, Buffer.from('stale'))).toBeUndefined();
  expect(await stored()).toBe('later 11');
});

test('a writer has won although another builds on its file before it has looked again', async () => {
  const revision = await overwrite('first');
  const disk = new SystemDisk();
  disk.create = async (path, contents) => {
    const isCreated = await new SystemDisk().create(path, contents);
    await overwrite('third');
    return isCreated;
  };
  expect(await newStore(disk).swap(revision, Buffer.from('second'))).toBeDefined();
  expect(await stored()).toBe('third');
});

test('a revision from before the directory was wiped is refused, also once its number is in use again', async () => {
  const revision = await overwrite('before');
  rmSync(directory, { recursive: true });
  expect(await newStore().swap(revision, Buffer.from('stale'))).toBeUndefined();
  expect(await stored()).toBeUndefined();
  await overwrite('recovered');
  expect(await newStore().swap(revision, Buffer.from('stale'))).toBeUndefined();
  expect(await stored()).toBe('recovered');
});
