// Clusters whose processes are started one by one with `lhstar serve`, at addresses that a test chooses.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { reservePort } from '../../cli/up/ports';
import { type Client, connect } from '../../client';
import { PATIENT } from '../cluster/harness';
import { MAIN } from '../support/cli';
import { waitFor } from '../support/wait-for';

export class HandRunCluster {
  client: Client;
  endpoint: string;
  /** By id, the latest process. */
  private readonly running = new Map<string, ChildProcess>();
  private readonly started: ChildProcess[] = [];

  constructor(
    private readonly directory: string,
    private readonly keys: string,
    readonly coordinators: string[],
    private readonly nodes: string[],
  ) {}

  startCoordinator(replica: number): void {
    const flags = [`--state-dir=${join(this.directory, 'state')}`, `--nodes=${this.nodes}`];
    this.serve('coordinator', `coordinator-${replica}`, this.coordinators[replica], flags);
  }

  /** With an empty directory. Others reach it at `advertised`. */
  startNode(id: string, address: string, advertised = address): void {
    const directory = join(this.directory, `${id}-${this.started.length}`);
    this.serve('bucket', id, address, [`--data-dir=${directory}`, `--advertise=${advertised}`]);
  }

  async startGateway(): Promise<void> {
    this.endpoint = await reservePort(0);
    this.serve('gateway', 'gateway-0', this.endpoint, []);
    this.client = await waitFor('the gateway', () => connect(this.endpoint, PATIENT));
  }

  waitForStatus(description: string, holds: (status) => unknown, timeoutMs?: number) {
    const explain = async () => (await this.client.admin.status()).problems.join('\n');
    const statusIfItHolds = async () => {
      const status = await this.client.admin.status();
      return holds(status) ? status : undefined;
    };
    return waitFor(description, statusIfItHolds, { explain, timeoutMs });
  }

  kill(id: string): Promise<unknown> {
    return end(this.running.get(id));
  }

  async close(): Promise<void> {
    await this.client?.close();
    await Promise.all(this.started.map(end));
  }

  private serve(role: string, id: string, address: string, flags: string[]): void {
    const common = [`--id=${id}`, `--listen=${address}`, `--coordinators=${this.coordinators}`, `--keys=${this.keys}`];
    // A server ends when its channel closes, so none outlives a test run that is killed.
    const child = spawn(process.execPath, [MAIN, 'serve', role, ...common, ...flags], {
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    this.running.set(id, child);
    this.started.push(child);
  }
}

async function end(child: ChildProcess): Promise<void> {
  if (child.exitCode === null && child.signalCode === null && child.kill('SIGKILL')) await once(child, 'exit');
}
