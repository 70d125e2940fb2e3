import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Client, connect, type GetStatusResponse } from '../client';
import { messageOf } from '../lib/errors';
import { HostProcess } from './host-process';
import { COORDINATORS, endpointOf, GATEWAYS, GROUP_SIZE, type Host, NODES, PARITY, SERVERS } from './hosts';
import type { RunLog } from './run-log';
import { GROUPED } from './tables';

const MAIN = join(__dirname, '../cli/main.js');
const EXIT_RETIRED = 3;
const PATIENCE_MS = 90_000;
const POLL_MS = 250;

function allAnswer({ nodes, voting }: GetStatusResponse): boolean {
  const isUp = ({ name }: Host): boolean => nodes.some(({ id, state }) => id === name && state === 'up');
  return SERVERS.every(isUp) && voting?.mode !== 'down';
}

export function isHealthy(status: GetStatusResponse): boolean {
  return status.healthy && allAnswer(status);
}

/** Healthy, except that a split may be running: under this load one often is. */
export function isHealed(status: GetStatusResponse): boolean {
  const buckets = status.tables.flatMap((table) => table.buckets);
  const isWhole = buckets.every(({ state }) => ['ready', 'splitting', 'filling'].includes(state));
  return buckets.length > 0 && isWhole && allAnswer(status);
}

/** The `lhstar serve` processes, and the harness's own connection to them. */
export class Cluster {
  private readonly processes = new Map<Host, HostProcess>();
  private connection: Client | undefined;

  constructor(
    private readonly directory: string,
    private readonly bucketRecords: number,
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
    await admin.createTable(GROUPED.name, { ...GROUPED.options, bucketRecords: this.bucketRecords });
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

  async waitUntil(
    goal: string,
    condition: (status: GetStatusResponse) => boolean,
    pollMs = POLL_MS,
  ): Promise<GetStatusResponse> {
    let obstacle = '';
    for (const endMs = performance.now() + PATIENCE_MS; performance.now() < endMs; await sleep(pollMs)) {
      try {
        const status = await this.status();
        if (condition(status)) return status;
        const down = status.nodes.filter(({ state }) => state !== 'up').map(({ id }) => `${id} is down`);
        obstacle = [...down, ...status.problems].join('; ');
      } catch (error) {
        obstacle = messageOf(error);
      }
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
      `--bucket-records=${this.bucketRecords}`,
      '--buckets-per-node=256',
      '--allow-faults',
    ];
    return [MAIN, 'serve', 'coordinator', ...common, ...coordinator];
  }
}
