import { spawn } from 'node:child_process';

const SCRIPT = 'while read -r line; do pids=$line; done; [ -z "$pids" ] || kill -KILL $pids';

/**
 * Kills the supervisor's children when the supervisor dies, however it dies. A running child would notice
 * and exit by itself, but a paused or hung one cannot. So a shell reads the latest list of them from a pipe,
 * and acts when the kernel closes that.
 */
export class Reaper {
  private readonly pids = new Set<number>();
  private readonly shell = spawn('/bin/sh', ['-c', SCRIPT], { stdio: ['pipe', 'ignore', 'ignore'], detached: true });

  constructor() {
    // With no shell, the children still exit by themselves.
    this.shell.on('error', () => {});
    this.shell.stdin.on('error', () => {});
  }

  add(pid: number): void {
    this.pids.add(pid);
    this.publish();
  }

  /** Must follow a child's exit at once, since its pid may be given to another process. */
  remove(pid: number): void {
    this.pids.delete(pid);
    this.publish();
  }

  private publish(): void {
    this.shell.stdin.write(`${[...this.pids].join(' ')}\n`);
  }
}
