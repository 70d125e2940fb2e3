import { TICK_MS } from '../../cluster';
import { type ExpiryIndex, SLOTS_A_BLOCK, slotBytesOf } from '../storage';
import type { Uses } from './parts';

/** A copy of another bucket's record goes when that bucket says so, or is looked at again after this. */
const RECHECK_MS = 4 * TICK_MS;
/** What looking at a slot's header counts for in a step. */
const LOOK_BYTES = 64;

/** Deletes the records that have expired and that nobody asks for. */
export class Expiring {
  private readonly index: ExpiryIndex;

  constructor(
    private readonly bucket: Uses<'ownership' | 'pacing' | 'store' | 'writer'>,
    /** Waits until the next step may write. */
    private readonly turn: () => Promise<void>,
  ) {
    this.index = bucket.store.indexExpiries();
  }

  async sweep(): Promise<void> {
    const { clock, sliceBytes } = this.bucket;
    let leftBytes = 0;
    for (const firstRank of this.index.takeDue(clock.wallMs())) {
      for (let rank = firstRank, wallMs = clock.wallMs(); rank < firstRank + SLOTS_A_BLOCK; rank++) {
        if (leftBytes <= 0) {
          await this.turn();
          [leftBytes, wallMs] = [sliceBytes, clock.wallMs()];
        }
        leftBytes -= this.removeIfExpired(rank, wallMs) ? slotBytesOf(rank) : LOOK_BYTES;
      }
    }
  }

  /** A record that is missing is noted when it has been decoded. */
  private removeIfExpired(rank: number, wallMs: number): boolean {
    const { store, ownership, pacing, writer } = this.bucket;
    if (store.directory.hashAt(rank) === 0 || store.isMissing(rank)) return false;
    const record = store.recordAt(rank);
    if (!record.isExpired(wallMs)) this.index.note(rank, record.expiresAtMs);
    else if (store.soundRecordAt(rank) === undefined) return false;
    else if (!ownership.serves(ownership.hashOf(record.key))) this.index.note(rank, wallMs + RECHECK_MS);
    else {
      pacing.countRemoval(slotBytesOf(rank));
      writer.remove(rank);
      return true;
    }
    return false;
  }
}
