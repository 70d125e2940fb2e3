import { type ChildProcess, spawn } from 'node:child_process';
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../../lib/errors';
import { warn } from '../output';
import type { StartReport } from '../serve/flags';
import type { Reaper } from './reaper';

const MAIN = join(__dirname, '..', 'main.js');

/** Long enough for the coordinators to see a death, and short enough for a quick return from disk. */
const RESTART_DELAY_MS = 2000;
const MAX_RESTART_DELAY_MS = 30_000;
/** A process that fails sooner than this after its start waits twice as long as the last time. */
const STABLE_AFTER_MS = 10_000;
/** How long a process gets between SIGINT and SIGKILL. */
const STOP_GRACE_MS = 2000;

/** One `lhstar serve` process, kept running under one name. */
export class Child {
  /** How the first start went. */
  readonly firstStart: Promise<StartReport>;
  /** Is told how each start went. */
  onStart: (report: StartReport) => void = () => {};
  private settleFirstStart: (report: StartReport) => void = () => {};
  private running: ChildProcess | undefined;
  private exited: Promise<void> = Promise.resolve();
  private restartTimer: NodeJS.Timeout | undefined;
  private failures = 0;
  private wanted: 'running' | 'replaced' | 'stopped' = 'running';

  /** Starts the process. `makeArguments` is called for each start. */
  constructor(
    readonly name: string,
    private readonly makeArguments: () => string[],
    private readonly logDirectory: string,
    private readonly reaper: Reaper,
  ) {
    this.firstStart = new Promise((resolve) => {
      this.settleFirstStart = resolve;
    });
    this.start();
  }

  /** Kills the process if it is running, and starts a new one with no delay. */
  replace(): void {
    if (this.wanted === 'stopped') return;
    if (this.running) {
      this.wanted = 'replaced';
      this.running.kill('SIGKILL');
    } else {
      this.start();
    }
  }

  /** SIGINT asks a process to stop without moving its buckets. */
  async stop(): Promise<void> {
    this.wanted = 'stopped';
    clearTimeout(this.restartTimer);
    this.running?.kill('SIGINT');
    const timer = setTimeout(() => this.running?.kill('SIGKILL'), STOP_GRACE_MS);
    await this.exited;
    clearTimeout(timer);
  }

  private get logPath(): string {
    return join(this.logDirectory, `${this.name}.log`);
  }

  private start(): void {
    clearTimeout(this.restartTimer);
    this.wanted = 'running';
    const startedMs = performance.now();
    this.exited = this.run()
      .catch((error) => ({ cause: `could not be started: ${messageOf(error)}`, failed: true }))
      .then(({ cause, failed }) => {
        this.running = undefined;
        this.failures = failed && performance.now() - startedMs < STABLE_AFTER_MS ? this.failures + 1 : 0;
        this.settleFirstStart({ started: false, reason: `${this.name} ${cause}`, portInUse: false });
        if (this.wanted === 'replaced') this.start();
        // Whoever awaits the first start may give up on this process before anything is printed.
        else setImmediate(() => this.restartLater(cause));
      });
  }

  /** Resolves when the process has ended. `failed` is false if it was stopped from outside. */
  private run(): Promise<{ cause: string; failed: boolean }> {
    return new Promise((resolve, reject) => {
      const child = this.spawn();
      const { pid } = child;
      child.on('error', (error) => pid === undefined && reject(error));
      if (pid === undefined) return;
      this.running = child;
      this.reaper.add(pid);
      let refusal: string | undefined;
      child.on('message', (report: StartReport) => {
        this.onStart(report);
        if (!report.started) refusal = `cannot start: ${report.reason}`;
        this.settleFirstStart(report.started ? report : { ...report, reason: `${this.name} ${refusal}` });
      });
      child.once('exit', () => this.reaper.remove(pid));
      // After the last message, which 'exit' can overtake.
      child.once('close', (code, signal) => {
        const ending = signal ? `was ended by ${signal}` : `exited with code ${code}`;
        const failed = code !== 0 && !['SIGKILL', 'SIGTERM', 'SIGINT'].includes(signal ?? '');
        resolve({ cause: refusal ?? (failed ? `${ending} (see ${this.logPath})` : ending), failed });
      });
    });
  }

  private spawn(): ChildProcess {
    const log = openLog(this.logPath);
    try {
      // Detached, so that a terminal's Ctrl-C reaches the supervisor alone, which stops the others in order.
      return spawn(process.execPath, [MAIN, 'serve', ...this.makeArguments()], {
        stdio: ['ignore', log, log, 'ipc'],
        detached: true,
      });
    } finally {
      if (log !== 'ignore') closeSync(log);
    }
  }

  private restartLater(cause: string): void {
    if (this.wanted === 'stopped' || this.running) return;
    const delayMs = Math.min(RESTART_DELAY_MS * 2 ** Math.max(0, this.failures - 1), MAX_RESTART_DELAY_MS);
    warn(`${this.name} ${cause}; starting it again in ${delayMs / 1000} s`);
    this.restartTimer = setTimeout(() => this.start(), delayMs);
  }
}

/** A process runs without a log rather than not at all. */
function openLog(path: string): number | 'ignore' {
  try {
    return openSync(path, 'a');
  } catch (error) {
    warn(`cannot write a log: ${messageOf(error)}`);
    return 'ignore';
  }
}
