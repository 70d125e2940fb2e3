// Calls with one answer each, made one at a time over a stream that stays open. A message costs a process at rest about
// a third of what a call does.
import { invalidArgument, LhstarError, unavailable } from '../errors';
import type { Scope } from '../runtime/scope';
import type { Method, Network, Sender, StreamHandler } from '.';

export class HeldCalls<Request, Response> {
  private sender: Sender<Request> | undefined;
  private outcome: Response | LhstarError | undefined;

  constructor(
    private readonly network: Network,
    private readonly scope: Scope,
    private readonly address: string,
    private readonly method: Method<Request, Response>,
  ) {}

  /** A failure closes the stream, so that a late answer is never taken for the next call's. */
  async call(request: Request, timeoutMs: number): Promise<Response> {
    this.sender ??= this.open();
    this.sender.send(request);
    await this.scope.within(timeoutMs, () => this.outcome !== undefined);
    const outcome = this.outcome ?? unavailable(`${this.address} did not answer in time`);
    this.outcome = undefined;
    if (!(outcome instanceof LhstarError)) return outcome;
    this.close();
    throw outcome;
  }

  close(): void {
    this.sender?.close();
    this.sender = undefined;
    this.outcome = undefined;
  }

  private open(): Sender<Request> {
    const settle = (outcome: Response | LhstarError): void => {
      this.outcome = outcome;
      this.scope.notify();
    };
    return this.network.open(this.address, this.method, { message: settle, end: settle });
  }
}

/** The server's side. */
export function answerHeldCalls<Request, Response>(
  handler: (request: Request) => Promise<Response>,
): StreamHandler<Request, Response> {
  return (sender) => {
    let isBusy = false;
    const answer = async (request: Request): Promise<void> => {
      sender.send(await handler(request));
      isBusy = false;
    };
    return {
      message: (request) => {
        if (isBusy) throw invalidArgument('a request has come before the last one was answered');
        isBusy = true;
        void answer(request).catch((error) => {
          if (!(error instanceof LhstarError)) throw error;
          sender.close(error);
        });
      },
      end: () => {},
    };
  };
}
