import type { ServerHttp2Stream } from 'node:http2';

/** A flag for compression, and the length. */
const PREFIX_BYTES = 5;

export interface InflowOwner {
  /** A message is next. False holds it back until `proceed`. */
  begin(bytes: number, isCompressed: boolean): boolean;
  /** The last byte of that message has come. */
  complete(): void;
  /** How much is being held back now. */
  queued(bytes: number): void;
}

/**
 * Stands between the wire and the gRPC library, which would gather every message whole before it tells anybody.
 * Node hands a stream its bytes through `push`, and stops the peer by flow control when that returns false.
 */
export class Inflow {
  private readonly pass: (chunk: Buffer | null) => boolean;
  private chunks: Buffer[] = [];
  private queuedBytes = 0;
  private remainingBytes = 0;
  private hasEnded = false;
  private isDiscarding = false;

  constructor(
    stream: ServerHttp2Stream,
    private readonly owner: InflowOwner,
  ) {
    this.pass = stream.push.bind(stream);
    stream.push = (chunk: Buffer | null): boolean => {
      if (chunk === null) {
        this.hasEnded = true;
        if (stream.closed) this.discard();
      } else if (!this.isDiscarding) {
        this.chunks.push(chunk);
        this.queuedBytes += chunk.length;
      }
      return this.proceed();
    };
  }

  /** Passes on what may go. Returns whether more is welcome. */
  proceed(): boolean {
    let isWelcome = true;
    while (this.chunks.length > 0 && (this.remainingBytes > 0 || this.beginMessage())) {
      const [head] = this.chunks;
      const part = head.subarray(0, this.remainingBytes);
      if (part.length === head.length) this.chunks.shift();
      else this.chunks[0] = head.subarray(part.length);
      this.queuedBytes -= part.length;
      this.remainingBytes -= part.length;
      if (this.remainingBytes === 0) this.owner.complete();
      isWelcome = this.pass(part);
    }
    this.owner.queued(this.queuedBytes);
    if (this.queuedBytes >= PREFIX_BYTES) return false;
    if (this.hasEnded) this.pass(null);
    return isWelcome;
  }

  /** Drops what is held back, and all that follows. */
  discard(): void {
    this.isDiscarding = true;
    this.chunks = [];
    this.queuedBytes = 0;
    this.owner.queued(0);
  }

  private beginMessage(): boolean {
    if (this.queuedBytes < PREFIX_BYTES) return false;
    while (this.chunks[0].length < PREFIX_BYTES) this.chunks.unshift(Buffer.concat(this.chunks.splice(0, 2)));
    const [head] = this.chunks;
    const bytes = head.readUInt32BE(1);
    if (!this.owner.begin(bytes, head[0] !== 0)) return false;
    this.remainingBytes = PREFIX_BYTES + bytes;
    return true;
  }
}
