import { PATIENT_CALL } from '../lib/cluster';
import type { ScanRequest, ScanResponse } from '../lib/messages';
import { DirectoryRpc } from '../lib/rpc/services';
import type { ClientRuntime } from '../lib/runtime';
import { Scope } from '../lib/runtime/scope';
import type { Call, Calls, Path } from './calls';
import { GatewayPath } from './gateway-path';
import type { Gateways } from './gateways';
import { isDenial } from './retry';
import { Router } from './router';

const PROBED_NODES = 3;
/** How long each node has before the next is asked too. */
const PROBE_STEP_MS = 250;
/** With no word from any node for this long, the network may have changed under the client. */
const SILENCE_MS = 2500;
const FIRST_RECHECK_MS = 1000;
const LAST_RECHECK_MS = 60_000;

/**
 * Goes straight to the nodes if it can reach any, and through a gateway if it cannot, as from outside a Kubernetes
 * cluster or behind a port-forward. Writes keep their ids on both paths, so a call may change over in mid-retry.
 */
export class FallbackPath implements Path {
  private readonly scope: Scope;
  private readonly direct: Router;
  private readonly viaGateway: GatewayPath;
  /** Undefined until the first check has ended. */
  private chosen: Path | undefined;
  private undecided: Call[] = [];
  private lastTable = '';
  private isChecking = false;
  private nextCheckMs = 0;
  private recheckMs = FIRST_RECHECK_MS;

  constructor(
    private readonly runtime: ClientRuntime,
    calls: Calls,
    gateways: Gateways,
  ) {
    this.scope = new Scope(runtime.clock, 'the client is closed');
    this.direct = new Router(runtime, calls, gateways);
    this.viaGateway = new GatewayPath(runtime.clock, calls, gateways);
  }

  get isDirect(): boolean {
    return this.chosen !== this.viaGateway;
  }

  send(call: Call): void {
    this.lastTable = call.table;
    if (this.chosen !== undefined) this.chosen.send(call);
    else this.undecided.push(call);
    if (this.chosen !== this.direct) this.checkIfDue();
  }

  async *scan(request: ScanRequest, timeoutMs: number, signal?: AbortSignal): AsyncGenerator<ScanResponse> {
    this.lastTable = request.table;
    if (this.chosen !== this.direct) this.checkIfDue();
    await this.scope.until(() => this.chosen !== undefined || !this.isChecking);
    yield* (this.chosen ?? this.direct).scan(request, timeoutMs, signal);
  }

  watch(): void {
    this.direct.watch();
    if (this.direct.silentMs >= SILENCE_MS) this.checkIfDue();
  }

  close(): void {
    this.scope.close();
    this.direct.close();
    this.viaGateway.close();
  }

  private checkIfDue(): void {
    if (this.isChecking || this.runtime.clock.nowMs() < this.nextCheckMs) return;
    this.isChecking = true;
    this.scope.run(async () => {
      await this.check(this.lastTable);
      this.isChecking = false;
      // If there was no map, no path is chosen yet. The router then waits for a map, or gives the calls their error.
      for (const call of this.undecided.splice(0)) (this.chosen ?? this.direct).send(call);
      this.scope.notify();
    });
  }

  private async check(table: string): Promise<void> {
    const { scope, runtime } = this;
    const view = this.direct.viewOf(table);
    const fetching = view.refresh().then(() => view.addresses);
    const all = await scope.guard(fetching.catch(() => []));
    if (all.length > 0) {
      const first = runtime.random.uint32() % all.length;
      const addresses = [...all.slice(first), ...all.slice(0, first)].slice(0, PROBED_NODES);
      this.choose((await this.probe(addresses, view.clusterId)) ? this.direct : this.viaGateway);
    }
    if (this.chosen !== undefined) this.nextCheckMs = runtime.clock.nowMs() + this.recheckMs;
  }

  /** Whether any of these nodes answers, if only to deny the client's credentials. */
  private async probe(addresses: string[], clusterId: string): Promise<boolean> {
    const request = { table: '', knownVersion: 0, unreachableAddress: '', clusterId };
    let isReached = false;
    let waiting = 0;
    const ended = (hasAnswered: boolean): void => {
      waiting--;
      isReached ||= hasAnswered;
      // An answer that comes after the client has given up on it still counts.
      if (hasAnswered && !this.scope.closed) this.choose(this.direct);
      this.scope.notify();
    };
    for (let step = 0; step < PROBED_NODES && !isReached; step++) {
      if (step < addresses.length) {
        waiting++;
        this.runtime.network.call(addresses[step], DirectoryRpc.locate, request, PATIENT_CALL).then(
          () => ended(true),
          (error) => ended(isDenial(error)),
        );
      }
      await this.scope.within(PROBE_STEP_MS, () => isReached || waiting === 0);
    }
    // Nodes that have answered before may only be busy, and then a gateway would not help.
    if (this.chosen === this.direct) await this.scope.until(() => isReached || waiting === 0);
    return isReached;
  }

  private choose(path: Path): void {
    this.recheckMs = path === this.direct ? FIRST_RECHECK_MS : Math.min(LAST_RECHECK_MS, 2 * this.recheckMs);
    this.chosen = path;
    this.direct.divertTo(path === this.direct ? undefined : path);
  }
}
