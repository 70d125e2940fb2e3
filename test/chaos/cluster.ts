import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, connect, type GetStatusResponse } from '../../client';
import { messageOf } from '../../lib/errors';
import type { ClusterState } from '../../lib/messages';
import { HealRecord, obstacleIn } from './heal-record';
import { isHealthy } from './health';
import { HostProcess } from './host-process';
import { COORDINATORS, endpointOf, GATEWAYS, GROUP_SIZE, type Host, NODES, PARITY, SERVERS } from './hosts';
import { storedState } from './leaves';
import type { RunLog } from './run-log';
import { GROUPED, ORDERED } from './tables';

const MAIN = join(__dirname, '../../cli/main.js');
const EXIT_RETIRED = 3;
const PATIENCE_MS = 90_000;
const POLL_MS = 250;

/** The records past which a bucket or a leaf splits. */
export interface Capacities {
  bucketRecords: number;
  leafRecords: number;
}

/** The `lhstar serve` processes, and the harness's own connection to them. */
export class Cluster {
  private readonly processes = new Map<Host, HostProcess>();
  private connection: Client | undefined;

  constructor(
    private readonly directory: string,
    private readonly capacities: Capacities,
    private readonly log: RunLog,
  ) {
    for (const host of SERVERS) {
      const logPath = join(directory, 'logs', `${host.name}.log`);
      this.processes.set(host, new HostProcess(host, this.argsOf(host), logPath, (how) => this.ended(host, how)));
    }
  }

  async start(): Promise<GetStatusResponse> {
    execFileSync(process.execPath, [MAIN, 'keygen', join(this.directory, 'keys')]);
    for (const server of this.processes.values()) server.start();
    await this.waitUntil('start', isHealthy);
    const { admin } = await this.client();
    await admin.createTable(GROUPED.name, { ...GROUPED.options, bucketRecords: this.capacities.bucketRecords });
    await admin.createTable(ORDERED.name, { ...ORDERED.options, bucketRecords: this.capacities.leafRecords });
    return this.waitUntil('place its tables', isHealthy);
  }

  async stop(): Promise<void> {
    await this.connection?.close();
    await Promise.all([...this.processes.values()].map((server) => server.end('SIGKILL')));
  }

  processOf(host: Host): HostProcess {
    return this.processes.get(host) as HostProcess;
  }

  wipe(node: Host): void {
    rmSync(this.dataDirOf(node), { recursive: true });
  }

  async client(): Promise<Client> {
    this.connection ??= await connect(GATEWAYS.map(endpointOf));
    return this.connection;
  }

  async status(): Promise<GetStatusResponse> {
    return (await this.client()).admin.status();
  }

  storedState(): ClusterState {
    return storedState(join(this.directory, 'state'));
  }

  /** Returns how long it took. The log gets the course of a slow heal, and of one that never ends. */
  async heal(condition: (status: GetStatusResponse) => boolean): Promise<number> {
    const record = new HealRecord(this.log);
    try {
      await this.waitUntil('heal', condition, POLL_MS, record);
    } catch (error) {
      record.end();
      throw error;
    }
    return record.end();
  }

  async waitUntil(
    goal: string,
    condition: (status: GetStatusResponse) => boolean,
    pollMs = POLL_MS,
    record?: HealRecord,
  ): Promise<GetStatusResponse> {
    let obstacle = '';
    for (const endMs = performance.now() + PATIENCE_MS; performance.now() < endMs; await sleep(pollMs)) {
      try {
        const status = await this.status();
        if (condition(status)) return status;
        obstacle = obstacleIn(status);
      } catch (error) {
        obstacle = messageOf(error);
      }
      record?.note(obstacle);
    }
    throw new Error(`the cluster did not ${goal} within ${PATIENCE_MS / 1000} s: ${obstacle}`);
  }

  private ended(host: Host, how: number | string): void {
    if (!COORDINATORS.includes(host) || how !== EXIT_RETIRED) {
      this.log.fail(`${host.name} died unasked (${how})`);
      return;
    }
    this.log.say(`${host.name} was retired by the others`);
    if (this.processOf(host).isWanted) this.processOf(host).start();
  }

  private dataDirOf({ name }: Host): string {
    return join(this.directory, 'nodes', name);
  }

  private argsOf(host: Host): string[] {
    const common = [
      `--id=${host.name}`,
      `--listen=${endpointOf(host)}`,
      '--insecure',
      `--coordinators=${COORDINATORS.map(endpointOf)}`,
      `--keys=${join(this.directory, 'keys')}`,
    ];
    if (GATEWAYS.includes(host)) return [MAIN, 'serve', 'gateway', ...common];
    if (NODES.includes(host)) return [MAIN, 'serve', 'bucket', ...common, `--data-dir=${this.dataDirOf(host)}`];
    const coordinator = [
      `--state-dir=${join(this.directory, 'state')}`,
      `--nodes=${NODES.map(({ name }) => name)}`,
      `--group-size=${GROUP_SIZE}`,
      `--parity=${PARITY}`,
      `--bucket-records=${this.capacities.bucketRecords}`,
      '--buckets-per-node=256',
      '--allow-faults',
    ];
    return [MAIN, 'serve', 'coordinator', ...common, ...coordinator];
  }
}
