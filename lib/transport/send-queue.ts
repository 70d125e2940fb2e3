import { type LhstarError, StatusCode, unavailable } from '../errors';
import { MAX_MESSAGE_BYTES } from '../rpc';
import { oversized } from './protocol';

export const MAX_UNSENT_BYTES = 3 * MAX_MESSAGE_BYTES;

/** What a queued message costs besides its bytes, so that tiny messages are bounded too. */
const OVERHEAD_BYTES = 256;

interface Entry {
  bytes: Buffer;
  next: Entry | undefined;
}

/**
 * The messages of one stream that the peer has not taken. They are written one at a time, since what has been handed
 * to Node or to grpc-js can be neither counted nor dropped.
 */
export class SendQueue {
  /** The message being written. */
  private first: Entry | undefined;
  private last: Entry | undefined;
  unsentBytes = 0;
  private onEmpty: (() => void) | undefined;

  /** `write` need not call back once the stream has ended. */
  constructor(
    private readonly write: (bytes: Buffer, done: () => void) => void,
    private readonly onWritten?: () => void,
  ) {}

  /**
   * Returns the error that the stream must end with, if the message cannot be taken. That is never RESOURCE_EXHAUSTED,
   * which says that nothing was done: earlier writes of the stream may have been.
   */
  add(bytes: Buffer): LhstarError | undefined {
    const refusal = oversized(bytes, StatusCode.UNAVAILABLE);
    if (refusal) return refusal;
    if (this.unsentBytes + bytes.length > MAX_UNSENT_BYTES) {
      return unavailable(`the stream's reader is ${this.unsentBytes} bytes behind`);
    }
    this.unsentBytes += bytes.length + OVERHEAD_BYTES;
    const entry: Entry = { bytes, next: undefined };
    const previous = this.last;
    this.last = entry;
    if (previous) {
      previous.next = entry;
    } else {
      this.first = entry;
      this.write(bytes, this.written);
    }
    return undefined;
  }

  whenEmpty(action: () => void): void {
    if (this.first) this.onEmpty = action;
    else action();
  }

  /** Drops what is queued. Nothing may be added afterwards. */
  discard(): void {
    this.first = this.last = this.onEmpty = undefined;
  }

  private readonly written = (): void => {
    if (!this.first) return;
    this.unsentBytes -= this.first.bytes.length + OVERHEAD_BYTES;
    this.first = this.first.next;
    this.onWritten?.();
    if (this.first) {
      this.write(this.first.bytes, this.written);
    } else {
      this.last = undefined;
      const { onEmpty } = this;
      this.onEmpty = undefined;
      onEmpty?.();
    }
  };
}
