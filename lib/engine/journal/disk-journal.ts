import { assert, messageOf, unavailable } from '../../errors';
import type { Delta, JournalRecord } from '../../messages';
import { type AppendFile, type Runtime, sleep } from '../../runtime';
import { endOf } from '../storage';
import { journalPath, listGenerations } from './files';
import { encodeFrameHeader, encodeJournalRecord, FRAME_HEADER_BYTES, FrameReader, lengthOf } from './frames';
import type { Journal, Journaled, Pace, Stored } from './journal';
import { replayJournal } from './replay';

const RETRY_MS = 500;

/** One group commit: what was appended while the disk was busy with the one before. */
interface Batch {
  generation: number;
  payload: Uint8Array[];
  /** A restart finds frames that the last process had only handed to the kernel. They are synced, and nothing is added. */
  kind: 'frame' | 'sync';
  hasDeltas: boolean;
  waiters: (() => void)[];
  closed: boolean;
}

export interface DiskJournalOptions {
  directory: string;
  /**
   * A checkpoint is taken when the file has outgrown twice the bucket by this much. Rarer ones gain about 12% of durable
   * writes, but only in buckets far below their capacity. Delayed commits and larger buffer pools gain nothing.
   */
  slackBytes: number;
  onFailureChange(): void;
}

/**
 * A bucket's log and its checkpoints, in one row of files. A checkpoint is written into the log itself, a
 * slice at a time among the deltas, so it stalls nothing and needs no copy of the bucket. Its queue is
 * bounded because nothing is acknowledged while it waits, and buckets limit what they have unacknowledged.
 */
export class DiskJournal implements Journal {
  failure = '';
  private readonly batches: Batch[] = [];
  private active = false;
  private closed = false;
  private generation = 0;
  private file: AppendFile | undefined;
  /** The end of what is durable. */
  private written = { generation: 0, offset: 0, lastFrameEmpty: true };
  private writing: Promise<void> = Promise.resolve();
  private checkpoints: Promise<void> = Promise.resolve();
  private checkpointsDue = 0;
  private untidy = false;
  /** What the last checkpoint had beside the pages: key hashes, and outcomes of writes. */
  private overheadBytes = 0;
  private wakeCheckpoint: (() => void) | undefined;

  constructor(
    private readonly runtime: Runtime,
    private readonly bucket: Journaled,
    private readonly options: DiskJournalOptions,
  ) {}

  get hasFiles(): boolean {
    return this.generation > 0;
  }

  async load(): Promise<Stored> {
    const { disk } = this.runtime;
    // Should this fail, a new checkpoint starts after a gap, which sets it apart from these files.
    this.generation = ((await listGenerations(disk, this.options.directory)).at(-1) ?? -1) + 1;
    const end = await replayJournal(disk, this.options.directory, this.bucket);
    if (end === undefined) return 'nothing';
    this.generation = end.generation;
    this.written = { generation: end.generation, offset: end.offset, lastFrameEmpty: end.lastFrameEmpty };
    this.untidy = end.untidy;
    this.active = true;
    // This also cuts a torn tail. It takes no room, so that a bucket can serve reads from a full disk.
    Object.assign(this.openBatch(), { kind: 'sync', hasDeltas: true, closed: true });
    return 'restored';
  }

  append(column: number, delta: Delta): void {
    if (!this.active || this.closed) return;
    this.push({ column, delta });
    this.openBatch().hasDeltas = true;
  }

  whenDurable(action: () => void): void {
    if (this.closed) return;
    // A checkpoint or an empty frame that finds no room must not hold up what is durable already.
    const last = this.batches.findLast(({ hasDeltas }) => hasDeltas);
    if (last === undefined) action();
    else last.waiters.push(action);
  }

  checkpoint(): Promise<void> {
    // One that has not started yet will see the same bucket as a further one would.
    if (this.checkpointsDue > 1) return this.checkpoints;
    this.checkpointsDue++;
    this.checkpoints = this.checkpoints.then(async () => {
      await this.writeCheckpoint();
      this.checkpointsDue--;
    });
    return this.checkpoints;
  }

  async isDamaged(pace: Pace): Promise<boolean> {
    if (!this.active || this.checkpointsDue > 0) return false;
    const { generation, offset } = this.written;
    const reader = new FrameReader(this.runtime.disk, journalPath(this.options.directory, generation));
    while (reader.offset < offset) {
      const payload = await reader.next().catch(messageOf);
      if (this.closed || this.generation !== generation) return false;
      if (typeof payload === 'string') throw unavailable(`the journal cannot be read: ${payload}`);
      if (payload === undefined) return true;
      await pace(payload.length);
    }
    return false;
  }

  tick(): void {
    if (!this.active) return;
    // With a frame after it, damage to the last frame of data cannot pass for a torn write.
    if (this.batches.length === 0 && !this.written.lastFrameEmpty) this.openBatch();
    const overgrown = this.written.offset > 2 * (this.bucket.bytes + this.overheadBytes) + this.options.slackBytes;
    if ((overgrown || this.untidy) && this.checkpointsDue === 0) void this.checkpoint();
  }

  async close(): Promise<void> {
    this.closed = true;
    this.wakeCheckpoint?.();
    await Promise.all([this.writing, this.checkpoints]);
    // Nothing is tried again, so an error that stayed would count against the node after its disk is mended.
    this.setFailure('');
    await this.closeFile();
  }

  private async writeCheckpoint(): Promise<void> {
    if (this.closed) return;
    const ledgers = this.bucket.ledgers();
    this.active = true;
    this.untidy = false;
    this.generation++;
    let overheadBytes = this.push({ ledgers });
    let queuedBytes = 0;
    for (let slice = this.bucket.sliceFrom(0); slice?.range; slice = this.bucket.sliceFrom(endOf(slice.range))) {
      overheadBytes += this.push({ slice }) - slice.slots.length + FRAME_HEADER_BYTES;
      queuedBytes += slice.slots.length;
      // Short slices, one for each size class, share a sync.
      if (queuedBytes < this.options.slackBytes / 8) continue;
      queuedBytes = 0;
      if (!(await this.durable())) return;
    }
    this.push({ checkpointEnd: true });
    this.overheadBytes = overheadBytes;
    if (!(await this.durable())) return;
    assert(this.written.generation === this.generation, 'old files go only when their successor is durable');
    await this.removeOlderFiles().catch((error) => {
      this.runtime.log.warn({ cause: messageOf(error) }, 'could not remove an old journal file');
    });
  }

  private async removeOlderFiles(): Promise<void> {
    const { disk } = this.runtime;
    const { directory } = this.options;
    for (const generation of await listGenerations(disk, directory)) {
      if (generation < this.generation) await disk.remove(journalPath(directory, generation));
    }
    await disk.syncDirectory(directory);
  }

  /** False if the journal was closed first. */
  private async durable(): Promise<boolean> {
    await new Promise<void>((resolve) => {
      this.wakeCheckpoint = resolve;
      const last = this.batches.at(-1);
      if (last === undefined) resolve();
      else last.waiters.push(resolve);
    });
    return !this.closed;
  }

  /** Returns the record's size. */
  private push(record: Partial<JournalRecord>): number {
    const bytes = encodeJournalRecord(record);
    this.openBatch().payload.push(bytes);
    return bytes.length;
  }

  private openBatch(): Batch {
    const last = this.batches.at(-1);
    if (last !== undefined && !last.closed && last.generation === this.generation) return last;
    const batch: Batch = {
      generation: this.generation,
      payload: [],
      kind: 'frame',
      hasDeltas: false,
      waiters: [],
      closed: false,
    };
    this.batches.push(batch);
    this.writing = this.writing.then(() => this.commit(batch));
    return batch;
  }

  private async commit(batch: Batch): Promise<void> {
    batch.closed = true;
    while (!this.closed) {
      const failure = await this.write(batch).then(() => '', messageOf);
      this.setFailure(failure);
      if (failure === '') break;
      // After a failed sync the kernel may have dropped the pages, so the next try cuts the file and writes again.
      await this.closeFile();
      await sleep(this.runtime.clock, RETRY_MS);
    }
    if (this.closed) return;
    assert(this.batches.shift() === batch, 'batches become durable in the order in which they were opened');
    for (const waiter of batch.waiters) waiter();
  }

  private async write({ generation, payload, kind }: Batch): Promise<void> {
    const { disk } = this.runtime;
    const { directory } = this.options;
    const isNewFile = generation !== this.written.generation;
    const offset = isNewFile ? 0 : this.written.offset;
    if (isNewFile) await this.closeFile();
    if (this.file === undefined) {
      await disk.makeDirectory(directory);
      this.file = await disk.openForAppend(journalPath(directory, generation), offset);
      await disk.syncDirectory(directory);
    }
    if (kind === 'sync') return this.file.sync();
    const frame = [encodeFrameHeader(payload, offset), ...payload];
    await this.file.append(frame);
    await this.file.sync();
    this.written = { generation, offset: offset + lengthOf(frame), lastFrameEmpty: payload.length === 0 };
  }

  private async closeFile(): Promise<void> {
    const { file } = this;
    this.file = undefined;
    // Everything that counts has been synced, so a failure to close loses nothing.
    await file?.close().catch(() => {});
  }

  private setFailure(failure: string): void {
    if (failure === this.failure) return;
    this.failure = failure;
    this.options.onFailureChange();
  }
}
