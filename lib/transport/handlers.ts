// Runs a route's handler on a call: decodes the requests, and turns what the handler throws into a status.
import { BrokenInvariant, LhstarError, StatusCode } from '../errors';
import type { Receiver, Route } from '../rpc';
import type { Logger } from '../runtime';
import { decode } from './protocol';
import type { ServerCall } from './server-call';

/** Is given whatever a handler has thrown. */
type Fail = (error: unknown) => void;

export function runHandler(route: Route, call: ServerCall, log: Logger): void {
  const { path, requestType } = route.method;
  const shown = (error: unknown): LhstarError => {
    if (error instanceof LhstarError) return error;
    if (error instanceof BrokenInvariant) throw error;
    log.error({ error, method: path }, 'a handler failed');
    return new LhstarError(StatusCode.INTERNAL, `internal error in ${path}; the server's log has the cause`);
  };
  const fail: Fail = (error) => (route.kind === 'stream' ? call.fail(shown(error)) : call.close(shown(error)));
  try {
    const receiver = route.kind === 'stream' ? route.handler(call) : answerer(route, call, fail);
    call.receiver = {
      message(bytes) {
        try {
          receiver.message(decode(requestType, bytes, 'request'));
        } catch (error) {
          fail(error);
        }
      },
      halfClosed: () => receiver.halfClosed?.(),
      end: (error) => receiver.end(error),
    };
  } catch (error) {
    fail(error);
  }
}

/** For a method with a single request. The next response is asked for only when the client has taken the last. */
function answerer(route: Exclude<Route, { kind: 'stream' }>, call: ServerCall, fail: Fail): Receiver<unknown> {
  let resume = (): void => {};
  const answer = async (request: unknown): Promise<void> => {
    const context = call.context();
    if (route.kind === 'unary') return call.send(await route.handler(request, context));
    for await (const response of route.handler(request, context)) {
      call.send(response);
      await new Promise<void>((resolve) => {
        resume = resolve;
        call.whenSent(resolve);
      });
      if (call.hasEnded) return;
    }
  };
  return { message: (request) => void answer(request).then(() => call.close(), fail), end: () => resume() };
}
