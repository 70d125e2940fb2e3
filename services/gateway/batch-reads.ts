import { isWrite } from '../../lib/commands';
import { type Operation, Result, ResultCode } from '../../lib/messages';

/** How many gets run at once until an answer shows how large the values are. */
const FIRST_WINDOW = 8;
/** A batch expects this share of the largest value before it, so that one large value is forgotten in time. */
const FADING = 0.99;

/** Bytes that a gateway's batches hold together. */
export interface Holdings {
  bytes: number;
  readonly limitBytes: number;
  /** The largest value of late. It saves a batch the round in which it would find that out. */
  largestBytes?: number;
}

/**
 * The gets of one batch. A short request can ask for 80 GB, so each key is fetched once, only as many at a time
 * as would fit if they were like the largest so far, and none once the answer is full.
 */
export class BatchReads {
  private readonly byKey = new Map<string, Promise<Result>>();
  private readonly waiting: (() => void)[] = [];
  private started = 0;
  private running = 0;
  private largestBytes: number | undefined;
  private fetchedBytes = 0;
  private answerBytes = 0;
  private hasOverflowed = false;

  constructor(
    private readonly fetch: (operation: Operation) => Promise<Result>,
    private readonly limitBytes: number,
    private readonly holdings: Holdings,
  ) {
    this.largestBytes = holdings.largestBytes === undefined ? undefined : Math.ceil(holdings.largestBytes * FADING);
  }

  /** `fetch` must not reject. The result is the caller's own. */
  async get(operation: Operation): Promise<Result> {
    // A get that renews is a write, so no other get can stand for it.
    const result = await (isWrite(operation) ? this.enqueue(operation) : this.shared(operation));
    if (result.value.length > 0 && this.answerBytes >= this.limitBytes) return full();
    this.answerBytes += result.value.length;
    return { ...result };
  }

  /** The first keys may all be in a bucket that does not answer, which must not keep the others from being tried. */
  stopWaiting(): void {
    this.largestBytes ??= 0;
    this.startMore();
  }

  release(): void {
    this.holdings.bytes -= this.fetchedBytes;
    if (this.fetchedBytes > 0) this.holdings.largestBytes = this.largestBytes;
  }

  private get isFull(): boolean {
    return this.hasOverflowed || this.fetchedBytes >= this.limitBytes;
  }

  private shared(operation: Operation): Promise<Result> {
    const key = operation.key.toString('latin1');
    const fetched = this.byKey.get(key) ?? this.enqueue(operation);
    this.byKey.set(key, fetched);
    return fetched;
  }

  private enqueue(operation: Operation): Promise<Result> {
    return new Promise((resolve) => {
      this.waiting.push(() => {
        if (this.isFull) return resolve(full());
        this.running++;
        void this.fetch(operation).then((result) => resolve(this.arrived(result)));
      });
      this.startMore();
    });
  }

  private arrived(result: Result): Result {
    const { holdings } = this;
    const bytes = result.value.length;
    const fits = bytes === 0 || (!this.isFull && holdings.bytes < holdings.limitBytes);
    this.running--;
    // A missing key or a failure tells nothing about sizes, until there is nothing else to go by.
    if (result.code === ResultCode.OK || this.running === 0 || this.started > 4 * FIRST_WINDOW) {
      this.largestBytes = Math.max(this.largestBytes ?? 0, bytes);
    }
    if (fits) {
      this.fetchedBytes += bytes;
      holdings.bytes += bytes;
    } else {
      this.hasOverflowed = true;
    }
    this.startMore();
    return fits ? result : full();
  }

  private startMore(): void {
    const { largestBytes, waiting } = this;
    const roomBytes = this.limitBytes - this.fetchedBytes;
    const window = largestBytes === undefined ? FIRST_WINDOW : roomBytes / (largestBytes + 1);
    while (this.started < waiting.length && (this.isFull || this.running < window)) waiting[this.started++]();
  }
}

function full(): Result {
  return Result.create({ code: ResultCode.UNAVAILABLE, message: 'the answer to the batch is full' });
}
