// Each file starts a checkpoint: `ledgers`, then `slice` records in rank order among the `delta` records, then
// `checkpoint_end`. Until that end, a delta counts only for the ranks that slices have brought. After it, every delta
// of that file and the later ones counts. A delta with another `born` than its column's starts that column's log anew.
import { messageOf } from '../../errors';
import type { JournalRecord } from '../../messages';
import type { Disk } from '../../runtime';
import { journalPath, listGenerations } from './files';
import { DamagedJournalError, decodeJournalRecords, FrameReader } from './frames';
import type { Journaled } from './journal';

/** Where appending goes on. */
export interface JournalEnd {
  generation: number;
  offset: number;
  /** A checkpoint was under way, or older files were being removed. */
  untidy: boolean;
  lastFrameEmpty: boolean;
}

/**
 * Fills a bucket from the first whole checkpoint in its directory and every delta since, and changes
 * no file. Undefined if there is no whole checkpoint. Only bytes that have been read can be damaged: an error
 * of the disk is passed on as it is.
 */
export async function replayJournal(disk: Disk, directory: string, bucket: Journaled): Promise<JournalEnd | undefined> {
  const generations = await listGenerations(disk, directory);
  // Files before a gap are what a crash left of a clean-up.
  const start = generations.findLastIndex((generation, index) => generation !== generations[index - 1] + 1);
  const replay = new Replay(bucket);
  let end: JournalEnd | undefined;
  for (const generation of generations.slice(start)) {
    const path = journalPath(directory, generation);
    const offset = await replay.file(disk, path, generation === generations.at(-1));
    end = { generation, offset, untidy: generations.length > 1, lastFrameEmpty: replay.lastFrameEmpty };
  }
  return replay.whole ? end : undefined;
}

class Replay {
  whole = false;
  lastFrameEmpty = true;
  private begun = false;

  constructor(private readonly bucket: Journaled) {}

  async file(disk: Disk, path: string, isLast: boolean): Promise<number> {
    const reader = new FrameReader(disk, path);
    for (let payload = await reader.next(); payload !== undefined; payload = await reader.next()) {
      this.applyFrame(payload, path);
    }
    const rest = await reader.rest();
    if (rest === 'damaged' || (rest === 'torn' && !isLast)) {
      throw new DamagedJournalError(`${path}: bad frame at byte ${reader.offset}`);
    }
    return reader.offset;
  }

  private applyFrame(payload: Buffer, path: string): void {
    this.lastFrameEmpty = payload.length === 0;
    try {
      for (const record of decodeJournalRecords(payload)) this.apply(record);
    } catch (error) {
      // Memory that is short says nothing about the file.
      if (error instanceof RangeError && /allocat/i.test(error.message)) throw error;
      throw new DamagedJournalError(`${path}: ${messageOf(error)}`);
    }
  }

  private apply({ ledgers, column, delta, slice, checkpointEnd }: JournalRecord): void {
    const { bucket } = this;
    // A file whose checkpoint was never begun only continues the one before it, which may be gone.
    this.begun ||= ledgers.length > 0;
    if (!this.begun) return;
    if (delta !== undefined) bucket.replay(column, delta);
    if (this.whole) return;
    if (ledgers.length > 0) bucket.restart(ledgers);
    if (slice !== undefined) bucket.restoreSlice(slice);
    if (checkpointEnd) bucket.finishRestoring();
    this.whole = checkpointEnd;
  }
}
