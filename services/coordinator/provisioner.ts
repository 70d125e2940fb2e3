import { CALL_TIMEOUT_MS, type Certified } from '../../lib/cluster';
import type { ClusterEvent, ClusterState } from '../../lib/messages';
import type { Network } from '../../lib/rpc';
import { SupervisorRpc } from '../../lib/rpc/services';

/** Starts and stops processes for the coordinators. */
export interface Provisioner {
  /** Runs the nodes that the state wants, and replaces the coordinators that it retires. May be repeated. */
  provision(certified: Certified): Promise<void>;
  /** Every node that exists, running or not. No new cluster is started until they have all answered. */
  listNodes(): Promise<string[]>;
  /** Starts the nodes that a state knows of, and stops none. */
  revive?(state: ClusterState): Promise<void>;
  /** Why nodes that the state wants are not running, a sentence each. */
  diagnose?(state: ClusterState): Promise<string[]>;
  /** Shows an event where the platform's users look for them. It may be dropped. */
  publish?(event: ClusterEvent): void;
}

/** Local processes, by way of `lhstar up`. They must outlive any one coordinator, so none is its child. */
export class SupervisorProvisioner implements Provisioner {
  constructor(
    private readonly network: Network,
    private readonly address: string,
  ) {}

  async provision({ decision }: Certified): Promise<void> {
    await this.network.call(this.address, SupervisorRpc.provision, { decision }, { timeoutMs: CALL_TIMEOUT_MS });
  }

  async listNodes(): Promise<string[]> {
    return (await this.network.call(this.address, SupervisorRpc.listNodes, {}, { timeoutMs: CALL_TIMEOUT_MS })).ids;
  }
}

/** Nodes that somebody else starts and restarts. */
export class FixedNodes implements Provisioner {
  constructor(private readonly ids: string[]) {}

  async provision(): Promise<void> {}

  async listNodes(): Promise<string[]> {
    return this.ids;
  }
}
