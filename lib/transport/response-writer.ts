import type { OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { framed, RESPONSE_HEADERS } from './protocol';

/** Node tells only when a write has ended. So a large message goes in pieces, which show that its reader is at work. */
const PIECE_BYTES = 256 * 1024;

/** Writes a call's messages, one at a time, and then its status. It does nothing once the stream has closed. */
export class ResponseWriter {
  /** Of the message that is being written. */
  partlySentBytes = 0;
  /** Set while a message is being written. */
  private afterMessage: (() => void) | undefined;

  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly onPieceTaken: () => void,
  ) {}

  write(message: Buffer, done: () => void): void {
    if (this.isClosed) return;
    if (!this.stream.headersSent) this.stream.respond(RESPONSE_HEADERS, { waitForTrailers: true });
    this.afterMessage = done;
    this.writePiece(framed(message));
  }

  sendStatus(status: OutgoingHttpHeaders): void {
    const { stream } = this;
    if (this.isClosed) return;
    // A status inside a message would be taken for a broken stream.
    if (this.afterMessage !== undefined) this.afterMessage = () => this.sendStatus(status);
    else if (stream.headersSent) stream.once('wantTrailers', () => stream.sendTrailers(status)).end();
    else stream.respond({ ...RESPONSE_HEADERS, ...status }, { endStream: true });
  }

  private get isClosed(): boolean {
    return this.stream.closed || this.stream.destroyed;
  }

  private writePiece(frame: Buffer): void {
    const end = this.partlySentBytes + PIECE_BYTES;
    this.stream.write(frame.subarray(this.partlySentBytes, end), (error) => {
      if (error || this.isClosed) return;
      this.onPieceTaken();
      this.partlySentBytes = end < frame.length ? end : 0;
      if (end < frame.length) return this.writePiece(frame);
      const { afterMessage } = this;
      this.afterMessage = undefined;
      afterMessage?.();
    });
  }
}
