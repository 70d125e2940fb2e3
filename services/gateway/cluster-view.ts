import type { KeyObject } from 'node:crypto';
import type { MapSource } from '../../client/router/table-view';
import {
  type Certified,
  certify,
  type DecisionListener,
  DecisionSubscription,
  locate,
  Pointing,
  reportUnavailable,
  supersedes,
  TICK_MS,
  tableNamed,
} from '../../lib/cluster';
import { LhstarError, unavailable } from '../../lib/errors';
import type {
  ClusterState,
  Decision,
  LocateRequest,
  LocateResponse,
  NodeReport,
  ProcessInfo,
} from '../../lib/messages';
import { NodeRpc } from '../../lib/rpc/services';
import type { Runtime } from '../../lib/runtime';
import type { Scope } from '../../lib/runtime/scope';

const INSPECT_TIMEOUT_MS = 1500;
/** The answer may wait behind the values of the gateway's callers. Whoever asks for status allows ten seconds. */
const LONGEST_INSPECT_MS = 6000;
const REFRESH_PATIENCE_MS = 500;

/** The newest decision that a gateway can find, from the coordinators or, without them, from the nodes. */
export class ClusterView implements DecisionListener, MapSource {
  readonly subscriptions: DecisionSubscription[];
  held: Certified | undefined;
  private readonly reported = new Set<string>();
  private nextNode = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly scope: Scope,
    readonly coordinators: string[],
    private readonly publicKeys: KeyObject[],
  ) {
    const pointing = new Pointing(coordinators);
    this.subscriptions = coordinators.map(
      (address) => new DecisionSubscription(runtime.network, address, this, pointing),
    );
  }

  get version(): number {
    return this.held?.state.version ?? 0;
  }

  get state(): ClusterState {
    if (this.held !== undefined) return this.held.state;
    const obstacle = this.subscriptions.find(({ latest }) => latest?.obstacle)?.latest?.obstacle;
    throw unavailable(obstacle ?? 'the gateway has not heard from the coordinators yet');
  }

  start(process: ProcessInfo): void {
    for (const subscription of this.subscriptions) subscription.start(this.scope, process);
    this.scope.every(TICK_MS, () => {
      this.reported.clear();
      // The last decision of coordinators that then died may have reached the nodes only.
      const nodes = this.held?.state.nodes ?? [];
      if (nodes.length === 0 || this.subscriptions.some((subscription) => subscription.isAnswering)) return;
      void this.inspect(nodes[this.nextNode++ % nodes.length].address);
    });
  }

  offer(decision: Decision): void {
    if (this.held?.decision.state.equals(decision.state)) return;
    try {
      const offered = certify(decision, this.publicKeys);
      if (supersedes(offered.state, this.held?.state)) this.held = offered;
      this.scope.notify();
    } catch (error) {
      if (!(error instanceof LhstarError)) throw error;
      this.runtime.log.warn({ reason: error.message }, 'refused a decision');
    }
  }

  /** Catches up with the coordinators that answer promptly. */
  async refresh(): Promise<void> {
    let waiting = this.subscriptions.length;
    for (const subscription of this.subscriptions) {
      void subscription.refresh().then(() => {
        waiting--;
        this.scope.notify();
      });
    }
    await this.scope.within(REFRESH_PATIENCE_MS, () => waiting === 0);
  }

  async locate(request: LocateRequest): Promise<LocateResponse> {
    const { clock } = this.runtime;
    this.passOnHint(request.unreachableAddress);
    // Without a state the gateway must still be reachable, so that status can say why.
    if (request.table === '')
      return { clusterId: this.held?.state.clusterId ?? '', nowMs: clock.wallMs(), map: undefined };
    // The table may have been created through another gateway a moment ago.
    if (this.held === undefined || tableNamed(this.state, request.table) === undefined) await this.refresh();
    return locate(this.state, request, clock.wallMs());
  }

  /** Undefined if nothing answers there. */
  async inspect(address: string): Promise<NodeReport | undefined> {
    const request = { decision: undefined, knownVersion: this.version };
    const answer = await this.runtime.network
      .call(address, NodeRpc.inspect, request, { timeoutMs: INSPECT_TIMEOUT_MS, longestMs: LONGEST_INSPECT_MS })
      .catch(() => undefined);
    if (answer?.decision !== undefined) this.offer(answer.decision);
    return answer?.report;
  }

  private passOnHint(address: string): void {
    if (this.reported.has(address) || !this.held?.state.nodes.some((node) => node.address === address)) return;
    this.reported.add(address);
    reportUnavailable(this.runtime.network, this.coordinators, address);
  }
}
