// Ends a call without the gRPC library, while its client may still be sending the request.
//
// The plain way is to send the status and reset the stream. But the frames that were on their way then arrive for a
// stream that is gone. Some versions of Node 24 count those as abuse, and after a thousand they end the connection, with
// all the calls that were admitted on it. So the stream stays open until no more can arrive: the request has ended, or
// it has used up its flow-control window.
import { constants, type ServerHttp2Stream } from 'node:http2';
import type { LhstarError } from '../errors';
import { headersOf } from './wire';

/**
 * When the status is sent. A client that hears it at once may call again while the refused request is still in its
 * queue, and that queue would grow without bound. But the client of a two-way stream does not end its request.
 */
export type Moment = 'at once' | 'after the request';

/** For a client that neither ends its request nor sends all that it may. */
const LINGER_MS = 10_000;
const MAX_LINGERING_REFUSALS = 4096;

/** The refusals of this process whose streams are still open, oldest first. */
const lingering = new Map<ServerHttp2Stream, Refusal>();

export function refuse(stream: ServerHttp2Stream, error: LhstarError, moment: Moment): void {
  if (stream.destroyed || stream.closed || lingering.has(stream)) return;
  if (stream.headersSent) {
    stream.close(constants.NGHTTP2_CANCEL);
    return;
  }
  // The library must stop at once, or it would run the handler or answer a second time.
  stream.emit('close');
  if (lingering.size >= MAX_LINGERING_REFUSALS) {
    const [oldest] = lingering.values();
    oldest.finish();
  }
  const refusal = new Refusal(stream, error);
  lingering.set(stream, refusal);
  refusal.start(moment);
}

class Refusal {
  private readonly timer = setTimeout(() => this.finish(), LINGER_MS).unref();

  constructor(
    private readonly stream: ServerHttp2Stream,
    private readonly error: LhstarError,
  ) {}

  start(moment: Moment): void {
    const { stream } = this;
    stream.once('close', () => this.forget());
    // What arrives is dropped. Returning false keeps Node from widening the window.
    const pass = stream.push.bind(stream);
    stream.push = (chunk: Buffer | null): boolean => {
      if (chunk === null || this.isWindowUsedUp) this.finish();
      return chunk === null && pass(null);
    };
    // Node frees a stream only once its end has been read.
    stream.resume();
    if (stream.endAfterHeaders || stream.state.remoteClose || this.isWindowUsedUp) this.finish();
    else if (moment === 'at once') this.answer();
  }

  finish(): void {
    this.forget();
    this.answer();
    // Closed in the turn in which it was answered, Node 22 sends the reset in place of the status.
    setImmediate(() => this.stream.close());
  }

  private get isWindowUsedUp(): boolean {
    return this.stream.state.localWindowSize === 0;
  }

  private answer(): void {
    const { stream } = this;
    if (stream.destroyed || stream.closed || stream.headersSent) return;
    stream.respond(headersOf(this.error), { endStream: true });
  }

  private forget(): void {
    clearTimeout(this.timer);
    lingering.delete(this.stream);
  }
}
