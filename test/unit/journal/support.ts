import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DataCopy } from '../../../lib/engine/data-copy';
import { DiskJournal } from '../../../lib/engine/journal';
import { SystemDisk } from '../../../lib/runtime/system/disk';
import { PAGE_BYTES, SLICE_BYTES, write } from '../column/support';

/** The real disk, with faults that a test switches on. */
export class FaultyDisk extends SystemDisk {
  /** 'full' writes half of what it is given. 'sync' spoils what was not synced, as a kernel may. */
  fault: 'full' | 'sync' | undefined;
  /** Called after each change to the files: the moments at which a process can die. */
  changed = () => {};

  async openForAppend(path, keepBytes) {
    const file = await super.openForAppend(path, keepBytes);
    this.changed();
    let syncedBytes = keepBytes;
    return {
      append: async (chunks) => {
        const bytes = Buffer.concat(chunks);
        const isFull = this.fault === 'full';
        await file.append([isFull ? bytes.subarray(0, bytes.length >> 1) : bytes]);
        if (isFull) throw new Error('ENOSPC: no space left on device');
        this.changed();
      },
      sync: async () => {
        const bytes = readFileSync(path);
        if (this.fault === 'sync') {
          writeFileSync(path, bytes.fill(0, syncedBytes));
          throw new Error('EIO: i/o error');
        }
        await file.sync();
        syncedBytes = bytes.length;
      },
      close: () => file.close(),
    };
  }

  /** In one step, so that a test never lists a file that is gone when it reads it. */
  async remove(path) {
    rmSync(path);
    this.changed();
  }
}

const cleanUps = [];

export async function cleanUp() {
  for (const action of cleanUps.splice(0).reverse()) await action();
}

export function directoryWith(files = {}) {
  const directory = mkdtempSync(join(tmpdir(), 'lhstar-journal-'));
  cleanUps.push(() => rmSync(directory, { recursive: true, force: true }));
  for (const [name, bytes] of Object.entries(files)) writeFileSync(join(directory, name), bytes);
  return directory;
}

export function filesIn(directory) {
  return Object.fromEntries(readdirSync(directory).map((name) => [name, readFileSync(join(directory, name))]));
}

/** A bucket's copy and its journal, as one process has them. */
export class Process {
  disk = new FaultyDisk();
  failures = [];

  constructor(
    readonly directory = directoryWith(),
    readonly copy = new DataCopy(0, PAGE_BYTES, SLICE_BYTES),
  ) {
    const runtime = { disk: this.disk, clock: { after: (_, action) => setImmediate(action) }, log: { warn() {} } };
    const onFailureChange = () => this.failures.push(this.journal.failure);
    this.journal = new DiskJournal(runtime, copy, { directory, slackBytes: 2048, onFailureChange });
    cleanUps.push(() => this.journal.close());
  }

  /** A new bucket, with its first checkpoint. */
  static async create(copy = undefined) {
    const process = new Process(undefined, copy);
    await process.journal.load();
    process.copy.startEmpty();
    await process.journal.checkpoint();
    return process;
  }

  get files() {
    return filesIn(this.directory);
  }

  /** A checkpoint may be removing a file meanwhile. */
  get bytesOnDisk() {
    const sizeOf = (name) => statSync(join(this.directory, name), { throwIfNoEntry: false })?.size ?? 0;
    return readdirSync(this.directory).reduce((sum, name) => sum + sizeOf(name), 0);
  }

  /** Resolves when the write could be acknowledged. */
  async write(...writes) {
    const delta = write(this.copy, ...writes);
    this.journal.append(0, delta);
    await this.durable();
    this.copy.column.ledger.commit(delta.sequence);
  }

  durable() {
    return new Promise((resolve) => this.journal.whenDurable(resolve));
  }
}

/** The next process, on a copy of these files. */
export async function restartFrom(files, copy = undefined) {
  const process = new Process(directoryWith(files), copy);
  process.stored = await process.journal.load();
  await process.durable();
  return process;
}
