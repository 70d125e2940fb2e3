import { CALL_TIMEOUT_MS, isOtherCluster, TICK_MS } from '../../lib/cluster';
import type { NodeReport, ProcessInfo, WatchRequest } from '../../lib/messages';
import type { Receiver, Sender } from '../../lib/rpc';
import { CoordinatorRpc } from '../../lib/rpc/services';
import { coalesced, type Runtime } from '../../lib/runtime';
import type { AcceptedDecisions } from './accepted-decisions';

const UNWATCHED_AFTER_MS = 8 * TICK_MS;

interface Watch {
  sender: Sender<NodeReport>;
  probe: number;
  heardMs: number;
}

/** A node's side of its streams with the coordinators. Each replica gets its own copy of every report. */
export class Watchers {
  readonly reportSoon: () => void;
  private readonly watches = new Map<number, Watch>();
  private readonly announcing = new Set<number>();

  constructor(
    private readonly runtime: Runtime,
    private readonly coordinators: string[],
    private readonly report: () => NodeReport,
    private readonly decisions: AcceptedDecisions,
  ) {
    this.reportSoon = coalesced(runtime.clock, () => {
      const report = this.watches.size > 0 ? this.report() : undefined;
      for (const { sender, probe } of this.watches.values()) if (report) sender.send({ ...report, probe });
    });
  }

  /** How many replicas have probed lately. */
  get count(): number {
    return this.coordinators.filter((_, replica) => this.isWatchedBy(replica)).length;
  }

  accept(sender: Sender<NodeReport>): Receiver<WatchRequest> {
    const watch: Watch = { sender, probe: 0, heardMs: 0 };
    return {
      message: ({ replica, probe, decision, patch, clusterId }) => {
        // Another cluster's coordinator gets its answers, so that it sees that this is not its node.
        if (replica < this.coordinators.length && !isOtherCluster(clusterId, this.decisions.clusterId)) {
          watch.heardMs = this.runtime.clock.nowMs();
          this.watches.set(replica, watch);
        }
        if (decision !== undefined) this.decisions.offer(decision);
        if (patch !== undefined) this.decisions.offerPatch(patch);
        if (probe === 0) return;
        watch.probe = probe;
        sender.send({ ...this.report(), probe });
      },
      end: () => {
        for (const [replica, other] of this.watches) if (other === watch) this.watches.delete(replica);
      },
    };
  }

  /** Tells the replicas that do not probe this node where it is. Until it has a cluster, it cannot know whose probes it gets. */
  announce(process: ProcessInfo): void {
    const { coordinators } = this;
    const { clusterId } = this.decisions;
    for (const [replica, address] of coordinators.entries()) {
      if ((clusterId !== '' && this.isWatchedBy(replica)) || this.announcing.has(replica)) continue;
      this.announcing.add(replica);
      const done = (): void => void this.announcing.delete(replica);
      this.runtime.network
        .call(address, CoordinatorRpc.announce, { process, clusterId, coordinators }, { timeoutMs: CALL_TIMEOUT_MS })
        .then(done, done);
    }
  }

  private isWatchedBy(replica: number): boolean {
    const watch = this.watches.get(replica);
    return watch !== undefined && this.runtime.clock.nowMs() - watch.heardMs < UNWATCHED_AFTER_MS;
  }
}
