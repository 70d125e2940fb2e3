// The processes of a system under test: starting them, and what they cost. Linux only.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Store } from '../../../cli/bench/records';
import { messageOf } from '../../../lib/errors';

export const LOOPBACK = '127.0.0.1';
const PATIENCE_MS = 120_000;
const MICROSECONDS_A_TICK = 10_000;

export interface System {
  store: Store;
  pids(): Promise<number[]>;
}

/** A directory, and the servers that use it. All go when the action ends, or this process does. */
export class Servers {
  readonly directory = mkdtempSync(join(tmpdir(), 'lhstar-bench-'));
  private readonly children: ChildProcess[] = [];

  static async during<T>(action: (servers: Servers) => Promise<T>): Promise<T> {
    const servers = new Servers();
    const kill = (): void => servers.kill();
    process.once('exit', kill);
    try {
      return await action(servers);
    } finally {
      process.off('exit', kill);
      const exits = servers.running.map((child) => once(child, 'exit'));
      kill();
      await Promise.all(exits);
      rmSync(servers.directory, { recursive: true });
    }
  }

  get pids(): number[] {
    return this.running.flatMap(({ pid }) => pid ?? []);
  }

  async start(command: string, args: (string | number)[]): Promise<number> {
    const child = spawn(command, args.map(String), { cwd: this.directory, stdio: 'ignore' });
    await once(child, 'spawn').catch(() => {
      throw new Error(`${command} is not installed; see docs/benchmarks.md`);
    });
    this.children.push(child);
    return child.pid ?? Number.NaN;
  }

  private get running(): ChildProcess[] {
    return this.children.filter(({ exitCode, signalCode }) => exitCode === null && signalCode === null);
  }

  private kill(): void {
    for (const child of this.running) child.kill('SIGKILL');
  }
}

export async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, LOOPBACK));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

/** A condition that throws does not hold yet. */
export async function until(what: string, condition: () => Promise<unknown>, pollMs = 100): Promise<void> {
  for (const endMs = performance.now() + PATIENCE_MS; !(await condition().catch(() => false)); await sleep(pollMs)) {
    if (performance.now() > endMs) throw new Error(`gave up waiting for ${what}`);
  }
}

/** User and system time so far, of all threads. */
export function processorMicroseconds(pids: number[]): number {
  return sumOver(pids, 'stat', (text) => {
    const fields = text.slice(text.lastIndexOf(')') + 2).split(' ');
    return (Number(fields[11]) + Number(fields[12])) * MICROSECONDS_A_TICK;
  });
}

/** The proportional set size: a page that several processes share counts once among them. */
export function residentBytes(pids: number[]): number {
  return sumOver(pids, 'smaps_rollup', (text) => 1024 * Number(/^Pss:\s+(\d+)/m.exec(text)?.[1]));
}

/** What processes hold of their own. Reading it costs them nothing, unlike the figure above. */
export function privateBytes(pids: number[]): number {
  return sumOver(pids, 'status', (text) => 1024 * Number(/^RssAnon:\s+(\d+)/m.exec(text)?.[1] ?? 0));
}

/** To the nanosecond, but without the threads that have ended. */
export function threadMicroseconds(pids: number[]): number {
  const threads = pids.flatMap((pid) => readdirSync(`/proc/${pid}/task`).map(Number));
  return sumOver(threads, 'schedstat', (text) => Number.parseInt(text, 10) / 1000);
}

export function childrenOf(pid: number): number[] {
  return readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').split(' ').filter(Boolean).map(Number);
}

/** A process that has ended counts for nothing. */
function sumOver(pids: number[], file: string, read: (text: string) => number): number {
  const figureOf = (pid: number): number => {
    try {
      return read(readFileSync(`/proc/${pid}/${file}`, 'utf8')) || 0;
    } catch (error) {
      if (/ENOENT|ESRCH/.test(messageOf(error))) return 0;
      throw error;
    }
  };
  return pids.reduce((sum, pid) => sum + figureOf(pid), 0);
}
