// Slows a load that outruns its table's splits. Records that pile up in too few buckets are moved again by each split
// that follows, so a load ends sooner if it waits. Only answers are put off: nothing is refused or reordered.
import { isBehindItsLoad } from '../../cluster';
import { type Result, SplitPhase } from '../../messages';
import type { DataBucket, Requester } from '../data-bucket';
import type { Ownership } from './ownership';

/** What a bucket gains in a tick at full speed, however far behind the table is. Modest writers never notice. */
const FREE_SHARE_OF_BUCKET = 1 / 128;
const LEAST_FREE_BYTES = 128 * 1024;
/** Splits that bring no decision for ten seconds wait for a node or the coordinators, and slowing writers won't help. */
const PATIENCE_TICKS = 40;

export type Replier = Pick<Requester, 'reply'>;

export class Throttle {
  private gainedBytes = 0;
  private ticksSinceDecision = 0;
  private held: (() => void)[] = [];

  constructor(private readonly bucket: Pick<DataBucket, 'life' | 'site' | 'store'> & { ownership: Ownership }) {}

  /** For a write that makes the bucket grow: who is to be given its answer. */
  replierFor(requester: Replier, bytes: number): Replier {
    this.gainedBytes += bytes;
    const freeBytes = Math.max(LEAST_FREE_BYTES, FREE_SHARE_OF_BUCKET * this.bucket.store.directory.bytes);
    if (this.gainedBytes <= freeBytes || !this.isBehind) return requester;
    return { reply: (result) => this.hold(requester, result) };
  }

  tick(): void {
    this.ticksSinceDecision++;
    this.gainedBytes = 0;
    this.release();
  }

  /** Call after each decision. */
  follow(): void {
    this.ticksSinceDecision = 0;
  }

  release(): void {
    for (const reply of this.held.splice(0)) reply();
  }

  private hold(requester: Replier, result: Result): void {
    if (this.bucket.life.hasEnded) requester.reply(result);
    else this.held.push(() => requester.reply(result));
  }

  private get isBehind(): boolean {
    const { site, ownership, store } = this.bucket;
    if (this.ticksSinceDecision >= PATIENCE_TICKS || !site.table.splits.some(({ merge }) => !merge)) return false;
    // A donor that has yet to delete its copies is as full as before its split.
    const level = ownership.level - Number(ownership.donation?.phase === SplitPhase.SWITCHED);
    return isBehindItsLoad(site.table, store.directory, level);
  }
}
