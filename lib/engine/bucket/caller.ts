import type { BucketBatch, ImageAdjustment, Result, ScanBucketRequest, ScanBucketResponse } from '../../messages';

/** Whoever sent a batch: a client, or a bucket that forwards for one. */
export interface Caller {
  readonly batch: BucketBatch;
  /** How often the batch has been forwarded. */
  readonly hops: number;
  /** Called exactly once for each operation. */
  reply(result: Result): void;
  /** Whether more values may be sent now. If not, `wake` is called when they may. */
  hasRoom(wake: () => void): boolean;
  adjust(adjustment: ImageAdjustment): void;
}

/** A bucket that clients address. */
export interface Served {
  execute(caller: Caller): void;
  scan(request: ScanBucketRequest): Promise<ScanBucketResponse>;
}
