import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

const MAIN = join(__dirname, '..', '..', 'cli', 'main.js');

/** `lhstar up` on free ports, in a temporary directory. */
export class LocalCluster {
  readonly endpoint: Promise<string>;
  private readonly directory = mkdtempSync(join(tmpdir(), 'lhstar-demo-'));
  private readonly up: ChildProcess;
  private readonly exited: Promise<unknown>;

  constructor(flags: string[]) {
    const up = spawn(process.execPath, [MAIN, 'up', '--port', '0', '--dir', this.directory, ...flags], {
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    this.up = up;
    this.exited = once(up, 'close');
    this.endpoint = readyEndpoint(up.stdout);
  }

  /** While `up` is paused it starts no node, as if no machine were to be had. */
  withholdNodes(): void {
    this.up.kill('SIGSTOP');
  }

  allowNodes(): void {
    this.up.kill('SIGCONT');
  }

  async stop(): Promise<void> {
    this.allowNodes();
    this.up.kill('SIGINT');
    await this.exited;
    rmSync(this.directory, { recursive: true, force: true });
  }
}

async function readyEndpoint(output: NodeJS.ReadableStream): Promise<string> {
  for await (const line of createInterface(output)) {
    if (!line.startsWith('ready ')) continue;
    setImmediate(() => output.resume());
    return line.slice('ready '.length);
  }
  throw new Error('lhstar up ended before it was ready');
}
