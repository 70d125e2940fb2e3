import { LhstarError } from '../errors';
import type { Decision, DescribeRequest, DescribeResponse, ProcessInfo } from '../messages';
import type { Network } from '../rpc';
import { CoordinatorRpc } from '../rpc/services';
import { backoffMs, type Scope } from '../runtime/scope';
import type { Pointing } from './pointing';
import { SILENT_TICKS, TICK_MS } from './timing';

const WAIT_MS = 2 * TICK_MS;
const TIMEOUT_MS = 6 * TICK_MS;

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
    return this.silentTicks >= SILENT_TICKS || (this.failures >= 3 && this.silentTicks >= 4);
  }

  start(scope: Scope, gateway?: ProcessInfo): void {
    scope.every(TICK_MS, () => this.silentTicks++);
    scope.run(async () => {
      for (;;) {
        const knownVersion = this.listener.version;
        const waitMs = this.isAnswering ? WAIT_MS : 0;
        const answer = await scope.guard(this.ask({ knownVersion, waitMs, gateway, withEvents: false }));
        // A decision that was refused would otherwise come back at once, again and again.
        const refused = answer?.decision !== undefined && this.listener.version === knownVersion;
        if (answer === undefined || refused) await scope.sleep(refused ? TICK_MS : backoffMs(this.failures));
      }
    });
  }

  /** Asks now. Undefined if there is no answer. */
  refresh(withEvents = false): Promise<DescribeResponse | undefined> {
    return this.ask({ knownVersion: this.listener.version, waitMs: 0, gateway: undefined, withEvents });
  }

  private async ask(request: DescribeRequest): Promise<DescribeResponse | undefined> {
    try {
      this.latest = await this.network.call(this.address, CoordinatorRpc.describe, request, { timeoutMs: TIMEOUT_MS });
    } catch (error) {
      if (!(error instanceof LhstarError)) throw error;
      this.failures++;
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
