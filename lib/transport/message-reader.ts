import type { ServerHttp2Stream } from 'node:http2';
import { takeChunks } from './private-interfaces';
import { PREFIX_BYTES } from './protocol';

export interface MessageListener {
  /** While false, nothing is admitted or delivered. */
  readonly isReading: boolean;
  /** A message is next, of which perhaps only the prefix has come. False holds it back until `proceed`. */
  admit(bytes: number, isCompressed: boolean): boolean;
  /** More has come of the admitted message, but not all of it. */
  arriving(bytes: number): void;
  message(bytes: Buffer): void;
  /** Whether the client waits for the server now, and how many bytes that were not admitted it has sent ahead. */
  holding(isHeldBack: boolean, bytes: number): void;
  /** The client has ended its request, and every message has been delivered. */
  halfClosed(): void;
}

/** Cuts a request into its messages. While one is held back, flow control lets the client send one window at most. */
export class MessageReader {
  private readonly widenWindow: () => void;
  private chunks: Buffer[] = [];
  private bytes = 0;
  /** Of the message that has been admitted and is still arriving, with its prefix. */
  private awaitedBytes: number | undefined;
  private state: 'open' | 'ended' | 'stopped' = 'open';

  constructor(
    stream: ServerHttp2Stream,
    private readonly listener: MessageListener,
  ) {
    this.widenWindow = takeChunks(stream, (chunk) => {
      if (this.state === 'stopped') return true;
      // Node also ends the request of a stream that has been reset.
      if (stream.closed || stream.destroyed) this.stop();
      else if (chunk === null) this.state = 'ended';
      else this.add(chunk);
      const wantsMore = this.deliver();
      if (chunk !== null && this.awaitedBytes !== undefined) listener.arriving(chunk.length);
      return wantsMore;
    });
  }

  /** Asks again about the message that is held back. */
  proceed(): void {
    if (this.deliver() && this.state === 'open') this.widenWindow();
  }

  /** Drops what is held back, and all that follows. */
  stop(): void {
    this.state = 'stopped';
    this.chunks = [];
    this.bytes = 0;
    this.awaitedBytes = undefined;
    this.listener.holding(false, 0);
  }

  private add(chunk: Buffer): void {
    this.chunks.push(chunk);
    this.bytes += chunk.length;
  }

  /** Returns false if a message is held back. */
  private deliver(): boolean {
    const { listener } = this;
    while (this.bytes >= (this.awaitedBytes ?? PREFIX_BYTES)) {
      if (!listener.isReading || (this.awaitedBytes === undefined && !this.admitNext())) {
        listener.holding(true, this.bytes - (this.awaitedBytes ?? 0));
        return false;
      }
      if (this.bytes >= (this.awaitedBytes as number)) listener.message(this.takeMessage());
    }
    listener.holding(false, 0);
    if (this.state === 'ended' && listener.isReading) {
      this.stop();
      listener.halfClosed();
    }
    return true;
  }

  private admitNext(): boolean {
    while (this.chunks[0].length < PREFIX_BYTES) this.chunks.unshift(Buffer.concat(this.chunks.splice(0, 2)));
    const [head] = this.chunks;
    const length = head.readUInt32BE(1);
    if (!this.listener.admit(length, head[0] !== 0)) return false;
    this.awaitedBytes = PREFIX_BYTES + length;
    return true;
  }

  private takeMessage(): Buffer {
    const length = this.awaitedBytes as number;
    let count = 0;
    let excess = -length;
    while (excess < 0) excess += this.chunks[count++].length;
    const parts = this.chunks.splice(0, count);
    if (excess > 0) this.chunks.unshift(parts[count - 1].subarray(-excess));
    this.bytes -= length;
    this.awaitedBytes = undefined;
    return (count === 1 ? parts[0] : Buffer.concat(parts, length)).subarray(PREFIX_BYTES, length);
  }
}
