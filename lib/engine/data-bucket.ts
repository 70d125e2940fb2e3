import { bucketNumberOf, type Site, targetOf } from '../cluster';
import { indexHash } from '../hash';
import {
  type BucketBatch,
  type Envelope,
  type ImageAdjustment,
  Phase,
  type Result,
  type ScanBucketRequest,
  type ScanBucketResponse,
} from '../messages';
import { yieldTurn } from '../runtime';
import { Bucket, type Placed } from './bucket';
import { ChangeFeed } from './change-feed';
import type { DataCopy } from './data-copy';
import { DeltaLog } from './delta-log';
import type { State } from './life';
import type { RecordStore } from './storage';

/** Whoever sent a batch of operations: a client, or a bucket that forwards for one. */
export interface Requester {
  readonly batch: BucketBatch;
  /** How often the batch has been forwarded. */
  readonly hops: number;
  /** Called exactly once for each operation. */
  reply(result: Result): void;
  /** Whether more values may be sent now. If not, `wake` is called when they may. */
  hasRoom(wake: () => void): boolean;
  adjust(adjustment: ImageAdjustment): void;
}

/** What any part may use of its bucket: facts, ways to wait, and a way to give up. None of it holds a record. */
export type Basics = Omit<DataBucket, Contents | EntryPoint>;
type Contents = 'copy' | 'store' | 'log' | 'feed';
type EntryPoint = 'start' | 'update' | 'tick' | 'stop' | 'report' | 'check' | 'execute' | 'scan';

/** A bucket that holds records by key and changes them, under any scheme. */
export abstract class DataBucket extends Bucket<DataCopy> {
  readonly number: number;
  readonly store: RecordStore;
  readonly log: DeltaLog;
  readonly feed: ChangeFeed;

  constructor(placed: Placed<DataCopy>, first: State) {
    super(placed, first);
    this.number = bucketNumberOf(this.site);
    this.store = this.copy.column.slots;
    this.log = new DeltaLog(this, {
      sealed: () => {
        this.host.noteWork();
        this.onSealed();
      },
      durable: () => this.onDurable(),
      committed: () => {
        this.feed.release();
        this.wake();
      },
    });
    this.feed = new ChangeFeed(this.log);
  }

  get isStandIn(): boolean {
    return this.site.placement.phase === Phase.STAND_IN;
  }

  /** By the decision, it is a whole copy that others may be rebuilt from. */
  get isComplete(): boolean {
    return this.site.placement.phase === Phase.COMPLETE;
  }

  indexHashOf(key: Uint8Array): number {
    return indexHash(key, this.site.table.hashSeed);
  }

  envelopeTo(peer: Site): Envelope {
    const { state } = this.host;
    return { target: targetOf(state, peer), source: targetOf(state, this.site), version: state.version };
  }

  /** Resolves when every change so far is committed, however long that takes. */
  committed(): Promise<void> {
    const { latest } = this.log;
    return this.scope.until(() => this.log.ledger.committed >= latest);
  }

  /** Between the slices of a long job: lets waiting input go first. */
  yieldTurn(): Promise<void> {
    return this.scope.guard(yieldTurn(this.clock));
  }

  /** The same for a job that writes, which must not run ahead of its commits. */
  async yieldToCommit(): Promise<void> {
    await this.yieldTurn();
    await this.committed();
  }

  abstract execute(requester: Requester): void;
  abstract scan(request: ScanBucketRequest): Promise<ScanBucketResponse>;

  /** The log has a new delta. */
  protected onSealed(): void {}
  /** This node's disk has a new delta. */
  protected onDurable(): void {}

  protected release(): void {
    this.log.close(this.life.obstacle ?? '');
  }
}
