// A cluster of `lhstar serve` processes on loopback, each under a memory cap of its own. Linux only.
import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, openSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { reservePort } from '../../cli/up/ports';
import { findCgroup, ownBudget } from '../../lib/runtime/system/memory';

const MAIN = join(__dirname, '../../cli/main.js');
const COORDINATORS = ['coordinator-0', 'coordinator-1', 'coordinator-2'];
const NODES = ['node-0', 'node-1', 'node-2', 'node-3', 'node-4'];
const LAYOUT = ['--group-size=2', '--parity=1', '--bucket-capacity=24MiB', '--buckets-per-node=16', '--spares=0'];

export class CappedCluster {
  readonly directory = mkdtempSync(join(tmpdir(), 'lhstar-overload-'));
  readonly processes = new Map<string, ChildProcess>();
  private readonly cgroups: string[] = [];

  constructor(private readonly capBytes: number) {}

  /** If not, the caps are only watched. */
  get isEnforced(): boolean {
    return this.cgroups.length === this.processes.size;
  }

  /** Returns the gateway's address. */
  async start(): Promise<string> {
    const keys = join(this.directory, 'keys');
    execFileSync(process.execPath, [MAIN, 'keygen', keys]);
    const [endpoint, ...coordinators] = await Promise.all([0, 0, 0, 0].map((port) => reservePort(port)));
    const common = [`--keys=${keys}`, `--coordinators=${coordinators}`];
    const shared = [`--state-dir=${join(this.directory, 'state')}`, `--nodes=${NODES}`, ...LAYOUT, ...common];
    for (const [index, id] of COORDINATORS.entries()) this.run('coordinator', id, coordinators[index], shared);
    this.run('gateway', 'gateway-0', endpoint, common);
    for (const id of NODES)
      this.run('bucket', id, '127.0.0.1:0', [`--data-dir=${join(this.directory, id)}`, ...common]);
    return endpoint;
  }

  /** Undefined for a process that has ended. */
  peakBytes(id: string): number | undefined {
    const { pid, exitCode, signalCode } = this.processes.get(id) as ChildProcess;
    if (exitCode !== null || signalCode !== null) return undefined;
    return 1024 * Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]);
  }

  /** From the coordinators' logs, since polling the status could miss a node that was down for a moment. */
  nodesDeclaredDown(): string[] {
    const logs = COORDINATORS.map((id) => readFileSync(join(this.directory, `${id}.log`), 'utf8'));
    return [...new Set(logs.join().match(/node-\d+(?= is down)/g))];
  }

  async stop(): Promise<void> {
    const exits = [...this.processes.values()].filter((child) => child.kill('SIGKILL')).map((it) => once(it, 'exit'));
    await Promise.all(exits);
    for (const cgroup of this.cgroups.splice(0)) rmdirSync(cgroup);
  }

  private run(role: string, id: string, listen: string, flags: string[]): void {
    const cgroup = this.createCgroup(id);
    const budget = role === 'bucket' && !cgroup ? [`--memory-budget=${ownBudget({ limitBytes: this.capBytes })}`] : [];
    const command = [process.execPath, MAIN, 'serve', role, `--id=${id}`, `--listen=${listen}`, ...flags, ...budget];
    // It joins before Node starts, so its defaults come from the cap, as in a container.
    const script = `${cgroup ? 'echo $$ > "$0/cgroup.procs" && ' : ''}exec "$@"`;
    const log = openSync(join(this.directory, `${id}.log`), 'a');
    // With a channel to this process, it exits when this one does.
    this.processes.set(
      id,
      spawn('/bin/sh', ['-c', script, cgroup ?? 'sh', ...command], { stdio: ['ignore', log, log, 'ipc'] }),
    );
  }

  /** Beneath this process's own, so whatever limits that has still hold. */
  private createCgroup(id: string): string | undefined {
    const { mount, path, version } = findCgroup();
    const cgroup = join(mount, path, `lhstar-${process.pid}-${id}`);
    try {
      mkdirSync(cgroup);
      writeFileSync(join(cgroup, version === 1 ? 'memory.limit_in_bytes' : 'memory.max'), `${this.capBytes}`, {
        flag: 'r+',
      });
      this.cgroups.push(cgroup);
      return cgroup;
    } catch {
      if (existsSync(cgroup)) rmdirSync(cgroup);
      return undefined;
    }
  }
}
