import { type KeyObject, randomUUID } from 'node:crypto';
import { coordinatorName, divergenceOf, findNode, nodeName, openDecision, ordinalOf } from '../../lib/cluster';
import { messageOf, required } from '../../lib/errors';
import type { ClusterState, Decision } from '../../lib/messages';
import { type Route, routesOf } from '../../lib/rpc';
import { SupervisorRpc } from '../../lib/rpc/services';
import { UsageError } from '../context';
import { warn } from '../output';
import { securityFilesOf } from '../server-options';
import { tableArguments, tableOptionsFrom } from '../table-options';
import { Child } from './child';
import type { ClusterDirectory } from './directory';
import type { UpFlags } from './flags';
import { isFree, LOOPBACK, reservePort } from './ports';
import { Reaper } from './reaper';

/** Another program can take a port between the check and the start of its process. */
const PORT_ATTEMPTS = 3;

/** Where the gateway serves gRPC, and the live map. */
export interface GatewayAddresses {
  endpoint: string;
  page: string;
}

/** Runs the processes of one cluster, and starts and stops nodes as the coordinators decide. */
export class Supervisor {
  readonly routes: Route[] = routesOf(SupervisorRpc, {
    provision: ({ decision }) => this.provision(required(decision, 'decision')),
    listNodes: () => ({ ids: [...this.nodes.keys()].sort((left, right) => left - right).map(nodeName) }),
  });

  private readonly reaper = new Reaper();
  private readonly nodes = new Map<number, Child>();
  private coordinators: Child[] = [];
  private coordinatorAddresses: string[] = [];
  /** By replica: the latest process's, whether or not it still runs. */
  private readonly instances: string[] = [];
  private gateway: Child | undefined;
  /** Of the latest decision that the coordinators have sent. */
  private obeyed: ClusterState | undefined;
  /** By ordinal, where the stored state has each node. */
  private readonly knownAddresses = new Map<number, string>();
  /** By ordinal, the last known address at which the node could not listen, because another program has the port. */
  private readonly takenAddresses = new Map<number, string>();
  private wantedNodes = 0;
  private resizing = false;
  private stopped = false;

  constructor(
    private readonly flags: UpFlags,
    private readonly directory: ClusterDirectory,
    private readonly publicKeys: KeyObject[],
  ) {}

  /** Returns the gateway's addresses, once it and the coordinators have started. */
  async start(ownAddress: string, first: GatewayAddresses): Promise<GatewayAddresses> {
    const ordinals = new Set([0, ...(await this.directory.storedNodes())]);
    await this.recallAddresses(ordinals);
    let { endpoint, page } = first;
    for (let attempt = 1; ; attempt++) {
      const replicas = Array.from({ length: this.flags.coordinators }, (_, replica) => replica);
      this.coordinatorAddresses = await Promise.all(replicas.map(() => reservePort(0)));
      if (this.stopped) return { endpoint, page };
      this.coordinators = replicas.map((replica) => this.startCoordinator(replica, ownAddress));
      this.gateway = this.startChild(
        'gateway',
        'gateway-0',
        () => endpoint,
        () => asFlags({ pageListen: page }),
      );
      for (const ordinal of ordinals) this.startNode(ordinal);

      const reports = [...this.coordinators, this.gateway].map(async ({ firstStart }) => {
        const report = await firstStart;
        if (!report.started) throw report;
      });
      const failure = await Promise.all(reports).then(
        () => undefined,
        (report: { reason: string; portInUse: boolean }) => report,
      );
      if (!failure) return { endpoint, page };
      await this.stopChildren();
      if (!failure.portInUse || attempt === PORT_ATTEMPTS) throw new UsageError(failure.reason);
      if (this.flags.port === 0) endpoint = await reservePort(0);
      if (!this.flags.pagePort) page = await reservePort(0);
    }
  }

  stop(): Promise<void> {
    this.stopped = true;
    return this.stopChildren();
  }

  /** Nodes get their old ports back. A new address needs a decision, and none can be stored if the disk is full. */
  private async recallAddresses(ordinals: Set<number>): Promise<void> {
    const stored = await this.directory.storedState(this.publicKeys);
    for (const ordinal of ordinals) {
      const address = stored && findNode(stored, nodeName(ordinal))?.address;
      if (address?.startsWith(`${LOOPBACK}:`) && (await isFree(address))) this.knownAddresses.set(ordinal, address);
    }
  }

  /** The coordinators go first, or they would take the nodes' exits for failures and move buckets. */
  private async stopChildren(): Promise<void> {
    await Promise.all(this.coordinators.map((child) => child.stop()));
    await Promise.all([this.gateway, ...this.nodes.values()].map((child) => child?.stop()));
    this.nodes.clear();
  }

  private provision(decision: Decision): Record<string, never> {
    const state = openDecision(decision, this.publicKeys);
    if (this.stopped || state.version < (this.obeyed?.version ?? 0)) return {};
    this.obeyed = state;
    for (const { id, address } of state.nodes) {
      if (this.takenAddresses.get(ordinalOf(id)) !== address) this.knownAddresses.set(ordinalOf(id), address);
    }
    for (const { replica, instance } of state.retirements) {
      if (this.instances[replica] !== instance) continue;
      warn(`${coordinatorName(replica)} was outvoted or silent; replacing it`);
      this.instances[replica] = '';
      this.coordinators[replica].replace();
    }
    this.wantedNodes = state.wantedNodes;
    if (!this.resizing) void this.resize();
    return {};
  }

  /** One at a time, so that a node is not started again while its directory is being removed. */
  private async resize(): Promise<void> {
    this.resizing = true;
    while (!this.stopped) {
      for (let ordinal = 0; ordinal < this.wantedNodes; ordinal++) {
        if (!this.nodes.has(ordinal)) this.startNode(ordinal);
      }
      const highest = Math.max(...this.nodes.keys());
      if (highest < this.wantedNodes) break;
      await this.removeNode(highest);
    }
    this.resizing = false;
  }

  private async removeNode(ordinal: number): Promise<void> {
    await this.nodes.get(ordinal)?.stop();
    try {
      // A later decision may want the node again, and may have given it a bucket.
      const own = await this.directory.nodeState(ordinal, this.publicKeys);
      if (ordinal >= this.wantedNodes) {
        this.checkMayBeRemoved(own);
        await this.directory.removeNode(ordinal);
      }
    } catch (error) {
      warn(`the directory of ${nodeName(ordinal)} stays: ${messageOf(error)}`);
    }
    this.nodes.delete(ordinal);
    this.knownAddresses.delete(ordinal);
  }

  /** If the coordinators' store was restored from an old copy, its decision may give back a node that still has buckets. */
  private checkMayBeRemoved(own: ClusterState | undefined): void {
    const { obeyed } = this;
    if (own === undefined || obeyed === undefined) return;
    // The node may have heard of a later decision than this process has, but not of one that gives it a bucket.
    const isAhead = own.version > obeyed.version;
    const sign = isAhead ? divergenceOf(own, obeyed) : divergenceOf(obeyed, own);
    if (sign !== undefined || (isAhead && own.wantedNodes > obeyed.wantedNodes)) {
      throw new Error(
        `decision ${obeyed.version}, which gives the node back, does not follow from its own, ${own.version}`,
      );
    }
  }

  private startCoordinator(replica: number, ownAddress: string): Child {
    const { spares, bucketsPerNode, minNodes, maxNodes, maxMoves, scaleDownDelay, allowFaults } = this.flags;
    return this.startChild(
      'coordinator',
      coordinatorName(replica),
      () => this.coordinatorAddresses[replica],
      () => {
        const instance = randomUUID();
        this.instances[replica] = instance;
        return [
          ...asFlags({ instance, stateDir: this.directory.state, supervisor: ownAddress }),
          ...asFlags({ spares, bucketsPerNode, minNodes, maxNodes, maxMoves, allowFaults }),
          ...asFlags({ scaleDownDelay: `${scaleDownDelay}ms` }),
          ...tableArguments(tableOptionsFrom(this.flags)),
        ];
      },
    );
  }

  private startNode(ordinal: number): void {
    const { durability, memoryBudget } = this.flags;
    const dataDir = durability === 'disk' ? this.directory.nodeDirectory(ordinal) : undefined;
    const flags = asFlags({ durability, dataDir, memoryBudget });
    // A node that cannot have its old port takes another at its next start.
    const listen = (): string => this.knownAddresses.get(ordinal) ?? `${LOOPBACK}:0`;
    const child = this.startChild('bucket', nodeName(ordinal), listen, () => flags);
    child.onStart = (report) => {
      if (report.started || !report.portInUse) return;
      this.takenAddresses.set(ordinal, listen());
      this.knownAddresses.delete(ordinal);
    };
    this.nodes.set(ordinal, child);
  }

  private startChild(role: string, id: string, listen: () => string, ownFlags: () => string[]): Child {
    const { keys, logs } = this.directory;
    const coordinators = this.coordinatorAddresses.join(',');
    const common = asFlags({ id, coordinators, keys, logLevel: this.flags.logLevel, sharedMemory: true });
    common.push(...asFlags({ ...securityFilesOf(this.flags) }));
    return new Child(id, () => [role, '--listen', listen(), ...common, ...ownFlags()], logs, this.reaper);
  }
}

/** `{ stateDir: 'a', allowFaults: true }` becomes `--state-dir a --allow-faults`. */
function asFlags(values: Record<string, string | number | boolean | undefined>): string[] {
  return Object.entries(values).flatMap(([name, value]) => {
    const flag = `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
    if (value === undefined || value === false) return [];
    return value === true ? [flag] : [flag, `${value}`];
  });
}
