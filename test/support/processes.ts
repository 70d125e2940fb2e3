import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';

/** The processes that have not ended. Zombies are left out, since a container may have nobody to collect them. */
function liveProcesses(): { pid: number; parent: number }[] {
  return (existsSync('/proc/self/stat') ? linesFromProc() : linesFromPs())
    .map((line) => line.trim().split(/\s+/))
    .filter(([, state]) => state && !state.startsWith('Z'))
    .map(([pid, , parent]) => ({ pid: Number(pid), parent: Number(parent) }));
}

function linesFromProc(): string[] {
  return readdirSync('/proc')
    .filter((name) => /^\d+$/.test(name))
    .map((pid) => {
      try {
        return readFileSync(`/proc/${pid}/stat`, 'utf8').replace(/\(.*\)/s, '');
      } catch {
        return '';
      }
    });
}

function linesFromPs(): string[] {
  return execFileSync('ps', ['-A', '-o', 'pid=,state=,ppid='], { encoding: 'utf8' }).split('\n');
}

export function childrenOf(pid: number): number[] {
  return liveProcesses().flatMap((entry) => (entry.parent === pid ? [entry.pid] : []));
}

export function stillAlive(pids: number[]): number[] {
  return liveProcesses().flatMap(({ pid }) => (pids.includes(pid) ? [pid] : []));
}

/** Does nothing if the process has ended. */
export function signal(pid: number, name: NodeJS.Signals): void {
  // Status gives 0 for a process that is down, and that would mean this whole process group.
  if (!(pid > 0)) throw new Error(`${pid} is not a pid`);
  try {
    process.kill(pid, name);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
  }
}
