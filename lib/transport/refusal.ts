// Refuses a call while its client may still be sending the request.
//
// The plain way is to send the status and reset the stream. But the frames that were on their way then arrive for a
// stream that is gone. Some versions of Node 24 count those as abuse, and after a thousand they end the connection, with
// all the calls that were admitted on it. So the stream stays open until no more can arrive: the request has ended, or
// it has used up its flow-control window.
import type { OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { takeChunks } from './private-interfaces';
import { RESPONSE_HEADERS } from './protocol';

/**
 * When the status is sent. A client that hears it at once may call again while the refused request is still in its
 * queue, and that queue would grow without bound. But the client of a two-way stream does not end its request.
 */
export type Moment = 'at once' | 'after the request';

/** For a client that neither ends its request nor sends all that it may. */
const LINGER_MS = 10_000;
const MAX_LINGERING_REFUSALS = 4096;

/** For each refused stream of this process that is still open, what closes it. The oldest is first. */
const lingering = new Set<() => void>();

/** Nothing must have been sent on the stream yet. */
export function refuse(stream: ServerHttp2Stream, status: OutgoingHttpHeaders, moment: Moment): void {
  if (stream.destroyed || stream.closed) return;
  const isWindowUsedUp = (): boolean => stream.state.localWindowSize === 0;
  const answer = (): void => {
    if (stream.destroyed || stream.closed || stream.headersSent) return;
    stream.respond({ ...RESPONSE_HEADERS, ...status }, { endStream: true });
  };
  const finish = (): void => {
    if (!lingering.delete(finish)) return;
    clearTimeout(timer);
    answer();
    // Closed in the turn in which it was answered, Node 22 sends the reset in place of the status.
    setImmediate(() => stream.close());
  };
  const timer = setTimeout(finish, LINGER_MS).unref();
  const [finishOldest] = lingering;
  if (lingering.size >= MAX_LINGERING_REFUSALS) finishOldest();
  lingering.add(finish);
  stream.once('close', finish);
  takeChunks(stream, (chunk) => {
    if (chunk === null || isWindowUsedUp()) finish();
    return false;
  });
  if (stream.endAfterHeaders || stream.state.remoteClose || isWindowUsedUp()) finish();
  else if (moment === 'at once') answer();
}
