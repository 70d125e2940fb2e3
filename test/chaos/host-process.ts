import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import type { Host } from './hosts';

/** A Node.js process in a host's namespace. Each life appends to the same log. */
export class HostProcess {
  private child: ChildProcess | undefined;
  private exited: Promise<number | null> = Promise.resolve(null);
  private isAskedToEnd = false;

  constructor(
    private readonly host: Host,
    private readonly args: string[],
    private readonly logPath: string,
    private readonly endedUnasked: (how: number | string) => void,
  ) {}

  start(): void {
    const log = openSync(this.logPath, 'a');
    // `ip netns exec` becomes the command, so signals reach it.
    const child = spawn('ip', ['netns', 'exec', this.host.name, process.execPath, ...this.args], {
      stdio: ['ignore', log, log],
    });
    closeSync(log);
    this.child = child;
    this.isAskedToEnd = false;
    this.exited = new Promise((resolve) => {
      child.once('exit', (code, signal) => {
        resolve(code);
        // A crash just before the signal is still a crash.
        const isAsAsked = this.isAskedToEnd && (code === 0 || signal === 'SIGKILL');
        if (!isAsAsked) this.endedUnasked(code ?? signal ?? '');
      });
    });
  }

  get isWanted(): boolean {
    return !this.isAskedToEnd;
  }

  signal(name: 'SIGSTOP' | 'SIGCONT'): void {
    this.child?.kill(name);
  }

  async end(signal: 'SIGKILL' | 'SIGTERM'): Promise<void> {
    this.isAskedToEnd = true;
    this.child?.kill(signal);
    await this.exited;
  }
}
