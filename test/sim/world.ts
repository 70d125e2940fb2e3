import { createPrivateKey, createPublicKey, type KeyObject } from 'node:crypto';
import { Registry } from 'prom-client';
import { Client, type ConnectOptions } from '../../client/client';
import {
  type Certified,
  castBallot,
  coordinatorName,
  digestOf,
  encodeState,
  nodeName,
  openDecision,
  ordinalOf,
  quorumOf,
} from '../../lib/cluster';
import { BROKEN_INVARIANT } from '../../lib/engine';
import { type ClusterState, Decision } from '../../lib/messages';
import { type Logger, type Runtime, randomId, type Service } from '../../lib/runtime';
import { Coordinator, FileStateStore, type Provisioner, type StateStore } from '../../services/coordinator';
import { Gateway } from '../../services/gateway';
import { BucketNode } from '../../services/node';
import type { Dice } from './machine/dice';
import { Fabric } from './machine/fabric';
import { SimulatedNetwork } from './machine/network';
import { SimulatedProcess } from './machine/process';
import type { Scheduler } from './machine/scheduler';
import { Volume } from './machine/volume';
import type { Shape } from './shape';

export const GATEWAY = 'gateway-0';
export const STORE_DIRECTORY = '/state';
export const BUCKETS_DIRECTORY = '/data/buckets';
/** The DER prefix of an Ed25519 private key, whose other 32 bytes may be anything. */
const KEY_PREFIX = Buffer.from('302e020100300506032b657004220420', 'hex');
const PRIVATE_KEYS = [1, 2, 3].map((fill) =>
  createPrivateKey({ key: Buffer.concat([KEY_PREFIX, Buffer.alloc(32, fill)]), format: 'der', type: 'pkcs8' }),
);
const PUBLIC_KEYS = PRIVATE_KEYS.map((key) => createPublicKey(key));

interface Running {
  process: SimulatedProcess;
  service: Service;
  instance: string;
}

/** A whole cluster of the shipped services on simulated machines. It also plays the provisioner. */
export class World {
  /** A bucket that breaks an invariant is rebuilt, which would hide the bug. So that fails the run, unless this is set. */
  expectsBugs = false;
  readonly fabric: Fabric;
  readonly storeVolume: Volume;
  readonly running = new Map<string, Running>();
  readonly coordinators: string[];
  /** The newest that the store was asked to take and may hold. */
  state: ClusterState | undefined;
  onDecision: (state: ClusterState) => void = () => {};
  /** Every decision so far, as it was stored. */
  readonly decisions: { state: ClusterState; contents: Uint8Array }[] = [];
  /** Is told before the cluster itself removes something from a node's disk. */
  onRemove: (node: string, path: string) => void = () => {};
  wantedNodes = 1;
  /** By default a node that restarts may get any address. */
  keepsAddresses = false;
  private readonly volumes = new Map<string, Volume>();
  /** Processes that are down on purpose, which the provisioner must leave so. */
  private readonly heldDown = new Map<string, number>();
  private provisioned = 0;
  private restores = 0;

  constructor(
    readonly scheduler: Scheduler,
    private readonly dice: Dice,
    readonly shape: Shape,
    readonly print: (who: string, line: string) => void,
  ) {
    this.fabric = new Fabric(scheduler, dice.fork(), shape.latencyMs);
    this.storeVolume = new Volume(dice.fork(), shape.syncMs);
    this.coordinators = Array.from({ length: shape.coordinators }, (_, replica) => coordinatorName(replica));
  }

  get publicKeys(): KeyObject[] {
    return PUBLIC_KEYS.slice(0, this.coordinators.length);
  }

  get nodeNames(): string[] {
    return Array.from({ length: this.wantedNodes }, (_, ordinal) => nodeName(ordinal));
  }

  get names(): string[] {
    return [...this.coordinators, GATEWAY, ...this.nodeNames];
  }

  node(name: string): BucketNode | undefined {
    const service = this.running.get(name)?.service;
    return service instanceof BucketNode ? service : undefined;
  }

  volumeOf(name: string): Volume {
    const volume = this.volumes.get(name) ?? new Volume(this.dice.fork(), this.shape.syncMs);
    volume.onRemove = (path) => this.onRemove(name, path);
    this.volumes.set(name, volume);
    return volume;
  }

  /** Signs a state that no coordinator has computed, so that a story can begin there. */
  sign(state: ClusterState): Decision {
    const encoded = encodeState(state);
    const digest = digestOf(encoded);
    const keys = PRIVATE_KEYS.slice(0, quorumOf(this.coordinators.length));
    return { state: encoded, ballots: keys.map((key, replica) => castBallot(replica, digest, key)) };
  }

  /** Puts an old decision in the place of the whole store. The provisioner forgets what it has seen since, too. */
  restoreStore(contents: Uint8Array): void {
    this.storeVolume.wipe();
    this.storeVolume.put(`${STORE_DIRECTORY}/000000000001.decision`, contents);
    this.provisioned = 0;
    this.restores++;
  }

  /** Starts whatever should run and does not. */
  startMissing(): void {
    for (const name of this.names) if (!this.running.has(name) && !this.heldDown.get(name)) this.start(name);
  }

  /** SIGKILL. Returns what lets the process start again. */
  kill(name: string): () => void {
    this.end(name);
    this.heldDown.set(name, (this.heldDown.get(name) ?? 0) + 1);
    return () => {
      this.heldDown.set(name, (this.heldDown.get(name) ?? 0) - 1);
      this.startMissing();
    };
  }

  runtimeFor(name: string): Runtime & { clock: SimulatedProcess } {
    const process = new SimulatedProcess(this.scheduler, name, this.dice.fork());
    const say = (fields: object, message: string): void => this.print(name, `${message} ${JSON.stringify(fields)}`);
    const error: Logger['error'] = (fields, message) => {
      say(fields, message);
      if (message === BROKEN_INVARIANT && !this.expectsBugs) this.scheduler.fail((fields as { err: Error }).err);
    };
    const log: Logger = { debug: () => {}, info: say, warn: say, error };
    const network = new SimulatedNetwork(this.fabric, process);
    const disk = this.volumeOf(name).mount(process);
    return { clock: process, random: process.dice, network, disk, log, metrics: new Registry() };
  }

  connect(name: string, options: ConnectOptions): Promise<Client> {
    return Client.open(this.runtimeFor(name), [`${GATEWAY}:1`], options, () => {});
  }

  private start(name: string): void {
    const runtime = this.runtimeFor(name);
    const process = runtime.clock;
    const instance = randomId(process.dice);
    const service = this.create(name, runtime, instance);
    const address = service instanceof BucketNode ? this.addressFor(name) : `${name}:1`;
    this.running.set(name, { process, service, instance });
    this.fabric.listen(address, process, service.routes);
    service.start({ address, metricsUrl: '', pid: 0 }).catch((error) => {
      // With both of its copies damaged, an operator does as the message says, and lets the node rejoin empty.
      if (/damaged node.state/.test(error.message)) this.volumeOf(name).wipe();
      else if (!/ENOSPC|EIO/.test(error.message)) throw error;
      this.scheduler.after(500, this.kill(name));
    });
  }

  /** From a small pool, so that a node often gets the address that another had. */
  private addressFor(name: string): string {
    const last = this.state?.nodes.find(({ id }) => id === name)?.address;
    if (this.keepsAddresses && last !== undefined) return last;
    const pool = Array.from({ length: this.shape.maxNodes + 3 }, (_, index) => `host:${index + 1}`);
    return this.dice.pick(pool.filter((address) => !this.fabric.listeners.has(address)));
  }

  private end(name: string): void {
    const process = this.running.get(name)?.process;
    if (process === undefined) return;
    process.alive = false;
    this.running.delete(name);
    this.fabric.processEnded(process);
  }

  private create(name: string, runtime: Runtime & { clock: SimulatedProcess }, instance: string): Service {
    const { shape } = this;
    const coordinators = this.coordinators.map((it) => `${it}:1`);
    const common = { id: name, coordinators, publicKeys: this.publicKeys };
    if (name === GATEWAY) return new Gateway(runtime, { ...common, pageBytes: shape.pageBytes });
    if (!this.coordinators.includes(name)) {
      const scrub = { intervalMs: 8000, bytesPerSecond: 100_000 };
      return new BucketNode(runtime, {
        ...common,
        dataDir: shape.durable ? '/data' : undefined,
        machine: shape.machines === undefined ? name : `machine-${ordinalOf(name) % shape.machines}`,
        zone: '',
        scrub,
        memoryBudget: () => shape.memoryBudgetBytes ?? Number.POSITIVE_INFINITY,
      });
    }
    const replica = ordinalOf(name);
    const { spares, bucketsPerNode, maxNodes, maxMoves, groupSize, parity, bucketRecords, pageBytes } = shape;
    const { minNodes = 1, scalingPaused = false } = shape;
    return new Coordinator(runtime, {
      ...common,
      replica,
      instance,
      privateKey: PRIVATE_KEYS[replica],
      store: this.watched(new FileStateStore(this.storeVolume.mount(runtime.clock), STORE_DIRECTORY)),
      provisioner: this.provisioner,
      settings: { spares, bucketsPerNode, minNodes, maxNodes, maxMoves, scalingPaused },
      scaleDownDelayMs: shape.scaleDownDelayMs,
      firstTable: { groupSize, parity, bucketRecords, ...shape.growth },
      pageBytes,
      ignoresFailures: shape.ignoresFailures,
      allowFaults: true,
      onRetired: () => this.replace(name, instance),
    });
  }

  private watched(store: StateStore): StateStore {
    const seen = (contents: Uint8Array): void => {
      const state = openDecision(Decision.decode(contents), this.publicKeys);
      if (state.version <= (this.state?.version ?? 0)) return;
      this.state = state;
      this.decisions.push({ state, contents });
      try {
        this.onDecision(state);
      } catch (error) {
        // The coordinator would take a checker's error for the store's, and try again.
        this.scheduler.fail(error);
      }
    };
    let lastRevision = '';
    return {
      load: async () => {
        const loaded = await store.load();
        if (loaded.contents !== undefined && loaded.revision !== lastRevision) seen(loaded.contents);
        lastRevision = loaded.revision;
        return loaded;
      },
      swap: async (revision, contents) => {
        const written = await store.swap(revision, contents);
        if (written !== undefined) seen(contents);
        return written;
      },
    };
  }

  private readonly provisioner: Provisioner = {
    listNodes: async () => this.nodeNames,
    provision: async (certified) => {
      // A restore restarts the provisioner too, so no order from before reaches it.
      const { restores } = this;
      this.scheduler.after(this.dice.between(5, 400), () => restores === this.restores && this.provision(certified));
    },
  };

  private provision({ state }: Certified): void {
    if (state.version <= this.provisioned) return;
    this.provisioned = state.version;
    for (const name of this.nodeNames.slice(state.wantedNodes)) {
      this.end(name);
      for (const copy of this.volumeOf(name).list(BUCKETS_DIRECTORY))
        this.onRemove(name, `${BUCKETS_DIRECTORY}/${copy}`);
      this.volumeOf(name).wipe();
    }
    this.wantedNodes = state.wantedNodes;
    for (const { replica, instance } of state.retirements) this.replace(coordinatorName(replica), instance);
    this.startMissing();
  }

  private replace(name: string, instance: string): void {
    if (this.running.get(name)?.instance === instance) this.scheduler.after(300, this.kill(name));
  }
}
