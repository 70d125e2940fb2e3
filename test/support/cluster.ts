import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Client, type ConnectOptions, connect } from '../../client';
import type { GetStatusResponse } from '../../lib/messages';
import { type CliOptions, type CliResult, environmentWith, MAIN, runCli } from './cli';
import { childrenOf, signal, stillAlive } from './processes';
import { waitFor } from './wait-for';

export { runCli, waitFor };

export interface Cluster {
  endpoint: string;
  dir: string;
  /** Of `lhstar up`. */
  pid: number;
  client: Client;
  /** The exit code of `lhstar up`; null if a signal ended it. */
  exited: Promise<number | null>;
  /** What `lhstar up` has printed on standard error. */
  stderr(): string;
  cli(args: string[], options?: CliOptions): Promise<CliResult>;
  status(): Promise<GetStatusResponse>;
  /** Like the plain `waitFor`, but a time-out shows the cluster's problems. */
  waitFor<T>(description: string, condition: () => T | Promise<T>, timeoutMs?: number): Promise<NonNullable<T>>;
  waitForHealthy(timeoutMs?: number): Promise<GetStatusResponse>;
  /** Ctrl-C. Then removes the directory, unless the caller supplied it. Safe after `killAll`. */
  stop(): Promise<void>;
  /** SIGKILL for every process. The directory stays. */
  killAll(): Promise<void>;
}

export interface StartOptions {
  dir?: string;
  client?: ConnectOptions;
  env?: Record<string, string>;
  /** The command line of another build. */
  main?: string;
  /** A command that changes the process, and then becomes the one that follows it. */
  launcher?: string[];
}

/** Runs `lhstar up --port 0 ARGS`, in a temporary directory unless one is given, and waits for `ready`. */
export async function startCluster(args: string[] = [], options: StartOptions = {}): Promise<Cluster> {
  const dir = options.dir ?? mkdtempSync(join(tmpdir(), 'lhstar-'));
  const up = spawnUp(['--port', '0', '--dir', dir, ...args], options);
  const stopUp = async (): Promise<void> => {
    up.child.kill('SIGINT');
    await up.exited;
    if (!options.dir) rmSync(dir, { recursive: true, force: true });
  };
  let endpoint: string;
  let client: Client;
  try {
    endpoint = await up.ready;
    client = await connect(endpoint, options.client);
  } catch (error) {
    await stopUp();
    throw error;
  }
  const status = (): Promise<GetStatusResponse> => client.admin.status();
  const explain = async (): Promise<string> => {
    const problems = await status().then(({ problems }) => problems.join('\n'), String);
    return `problems:\n${problems}\nlhstar up:\n${up.stderr()}`;
  };
  const healthy = async (): Promise<GetStatusResponse | undefined> => {
    const answer = await status();
    return answer.healthy ? answer : undefined;
  };
  return {
    endpoint,
    dir,
    client,
    status,
    pid: up.child.pid,
    exited: up.exited,
    stderr: up.stderr,
    cli: (args, { input, env, main = options.main } = {}) =>
      runCli(args, { input, main, env: { LHSTAR_ENDPOINT: endpoint, ...env } }),
    waitFor: (description, condition, timeoutMs) => waitFor(description, condition, { timeoutMs, explain }),
    waitForHealthy: (timeoutMs) => waitFor('the cluster to be healthy', healthy, { timeoutMs, explain }),
    async stop() {
      await client.close();
      await stopUp();
    },
    async killAll() {
      await killTree(up);
      await client.close();
    },
  };
}

function spawnUp(args: string[], { env, main = MAIN, launcher = [] }: StartOptions) {
  const [command, ...rest] = [...launcher, process.execPath, main, 'up', ...args];
  const child = spawn(command, rest, {
    stdio: ['ignore', 'pipe', 'pipe'],
    env: environmentWith(env),
  });
  let stdout = '';
  let stderr = '';
  child.stderr.on('data', (chunk) => {
    stderr += chunk;
  });
  const exited = new Promise<number | null>((resolve) => child.once('close', resolve));
  const ready = new Promise<string>((resolve, reject) => {
    child.stdout.on('data', (chunk) => {
      stdout += chunk;
      const endpoint = /^ready (\S+)\n/m.exec(stdout)?.[1];
      if (endpoint) resolve(endpoint);
    });
    exited.then((code) => reject(new Error(`lhstar up exited with code ${code}: ${stderr}`)));
  });
  return { child, exited, ready, stderr: () => stderr };
}

async function killTree({ child, exited }: ReturnType<typeof spawnUp>): Promise<void> {
  // Paused first, so that it starts nothing more.
  if (!child.kill('SIGSTOP')) return;
  const pids = childrenOf(child.pid);
  for (const pid of pids) signal(pid, 'SIGKILL');
  child.kill('SIGKILL');
  await exited;
  await waitFor('every process to end', () => stillAlive(pids).length === 0);
}
