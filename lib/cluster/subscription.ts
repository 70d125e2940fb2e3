import { LhstarError } from '../errors';
import type { Decision, DescribeRequest, DescribeResponse, ProcessInfo } from '../messages';
import type { Network } from '../rpc';
import { HeldCalls } from '../rpc/held-calls';
import { CoordinatorRpc } from '../rpc/services';
import { backoffMs, type Scope } from '../runtime/scope';
import type { Pointing } from './pointing';
import { RESTING_PERIOD_TICKS, SILENT_TICKS, TICK_MS } from './timing';

/** How long a poll waits for news, unless the coordinator rests. */
export const POLL_WAIT_MS = 2 * TICK_MS;
export const RESTING_WAIT_MS = RESTING_PERIOD_TICKS * TICK_MS;
const GRACE_MS = 4 * TICK_MS;

type Polls = HeldCalls<DescribeRequest, DescribeResponse>;

export interface DecisionListener {
  readonly version: number;
  /** Not checked yet. */
  offer(decision: Decision): void;
}

/** Follows one coordinator by long polls: its decisions come at once, and its silence shows. */
export class DecisionSubscription {
  /** Its last answer. */
  latest: DescribeResponse | undefined;
  private failures = 0;
  private silentTicks = 0;
  /** A poll that is being held is silent too, and that says nothing against the coordinator. */
  private silentAtFirstFailure = 0;

  constructor(
    private readonly network: Network,
    readonly address: string,
    private readonly listener: DecisionListener,
    private readonly pointing: Pointing,
  ) {}

  get isAnswering(): boolean {
    return this.latest !== undefined && this.failures === 0;
  }

  /** Counted in this process's own ticks, so that a pause here is not blamed on the coordinator. */
  get hasFailed(): boolean {
    return (
      this.silentTicks >= SILENT_TICKS || (this.failures >= 3 && this.silentTicks - this.silentAtFirstFailure >= 3)
    );
  }

  start(scope: Scope, gateway?: ProcessInfo): void {
    scope.every(TICK_MS, () => this.silentTicks++);
    const stream = new HeldCalls(this.network, scope, this.address, CoordinatorRpc.follow);
    scope.run(() => this.pollForEver(scope, stream, gateway).finally(() => stream.close()));
  }

  /** Asks now. Undefined if there is no answer. */
  refresh(withEvents = false): Promise<DescribeResponse | undefined> {
    return this.take(this.call({ knownVersion: this.listener.version, waitMs: 0, gateway: undefined, withEvents }));
  }

  private async pollForEver(scope: Scope, stream: Polls, gateway: ProcessInfo | undefined): Promise<void> {
    for (;;) {
      const knownVersion = this.listener.version;
      const poll = this.poll(stream, { knownVersion, waitMs: 0, gateway, withEvents: false });
      const answer = await scope.guard(this.take(poll));
      // A decision that was refused would otherwise come back at once, again and again.
      const refused = answer?.decision !== undefined && this.listener.version === knownVersion;
      if (answer === undefined || refused) await scope.sleep(refused ? TICK_MS : backoffMs(this.failures));
    }
  }

  /** A coordinator of the first release never says that it rests, and has no such stream. */
  private poll(stream: Polls, request: DescribeRequest): Promise<DescribeResponse> {
    if (this.isAnswering && this.latest?.resting)
      return stream.call({ ...request, waitMs: RESTING_WAIT_MS }, RESTING_WAIT_MS + GRACE_MS);
    stream.close();
    return this.call({ ...request, waitMs: this.isAnswering ? POLL_WAIT_MS : 0 });
  }

  private call(request: DescribeRequest): Promise<DescribeResponse> {
    return this.network.call(this.address, CoordinatorRpc.describe, request, { timeoutMs: POLL_WAIT_MS + GRACE_MS });
  }

  private async take(answering: Promise<DescribeResponse>): Promise<DescribeResponse | undefined> {
    try {
      this.latest = await answering;
    } catch (error) {
      if (!(error instanceof LhstarError)) throw error;
      if (this.failures++ === 0) this.silentAtFirstFailure = this.silentTicks;
      return undefined;
    }
    const answer = this.latest;
    this.failures = 0;
    this.silentTicks = 0;
    const isTrusted = this.listener.version > 0 || this.pointing.vouchesFor(this.address, answer);
    if (answer.decision !== undefined && isTrusted) this.listener.offer(answer.decision);
    return answer;
  }
}

/** How decisions are being made, judged from the replicas that answer. See VotingStatus. */
export function votingMode(replicas: number, answering: { thirdVoteVersion: number }[], version: number): string {
  if (answering.length < Math.min(2, replicas)) return 'down';
  if (replicas === 1) return 'single';
  return version > 0 && answering.some(({ thirdVoteVersion }) => thirdVoteVersion === version) ? 'tmr' : 'jct';
}
