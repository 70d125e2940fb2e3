import { type ChildProcess, spawn } from 'node:child_process';
import { waitFor } from '../support/wait-for';
import type { Build } from './builds';

const LOG_LINES_SHOWN = 15;
/** A node moves dozens of buckets before it ends, and the machine may be busy. */
const PATIENCE_MS = 180_000;

/** One `lhstar serve` process after another under the same flags, treated as Kubernetes treats a pod. */
export class Pod {
  build: Build;
  private child: ChildProcess | undefined;
  private log = '';

  constructor(
    readonly id: string,
    private readonly args: string[],
    private readonly metricsAddress: string,
  ) {}

  get isRunning(): boolean {
    return this.child?.exitCode === null && this.child.signalCode === null;
  }

  start(build: Build): void {
    this.build = build;
    const args = [build.main, 'serve', ...this.args, `--id=${this.id}`, `--metrics-listen=${this.metricsAddress}`];
    // A server ends when its channel closes, so none outlives a test run that is killed.
    this.child = spawn(process.execPath, args, { stdio: ['ignore', 'ignore', 'pipe', 'ipc'] });
    this.child.stderr.on('data', (chunk) => {
      this.log += chunk;
    });
  }

  async waitUntilReady(): Promise<void> {
    await this.waitFor('be ready', async () => {
      if (!this.isRunning) return true;
      const response = await fetch(`http://${this.metricsAddress}/readyz`);
      const reason = await response.text();
      if (!response.ok) throw new Error(reason);
      return true;
    });
    if (!this.isRunning) throw new Error(`${this.id} has ended:\n${this.lastLines()}`);
  }

  async replaceWith(build: Build): Promise<void> {
    await this.end('SIGTERM');
    if (this.child.exitCode !== 0) throw new Error(`${this.id} did not stop cleanly:\n${this.lastLines()}`);
    this.start(build);
    await this.waitUntilReady();
  }

  async end(signal: 'SIGTERM' | 'SIGKILL'): Promise<void> {
    this.child?.kill(signal);
    await this.waitFor(`end after ${signal}`, () => !this.isRunning);
  }

  private waitFor(goal: string, condition: () => boolean | Promise<boolean>): Promise<unknown> {
    return waitFor(`${this.id} to ${goal}`, condition, { timeoutMs: PATIENCE_MS, explain: () => this.lastLines() });
  }

  private lastLines(): string {
    return this.log.split('\n').slice(-LOG_LINES_SHOWN).join('\n');
  }
}
