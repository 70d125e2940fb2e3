import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';

/** Real-process tests run the compiled command line, so build first. TEST_MAIN runs them on another build. */
export const MAIN = process.env.TEST_MAIN ?? join(__dirname, '..', '..', 'dist', 'cli', 'main.js');

/** A test trusts only the authorities that it makes. Reading the machine's also takes a sixth of a command's start. */
export const environmentWith = (env?: Record<string, string>) => ({
  ...process.env,
  NODE_EXTRA_CA_CERTS: undefined,
  ...env,
});

export interface CliResult {
  code: number | null;
  stdout: string;
  stderr: string;
  stdoutBytes: Buffer;
}

export interface CliOptions {
  input?: string | Buffer;
  env?: Record<string, string>;
  /** The command line of another build. */
  main?: string;
}

/** Runs `lhstar` to its end. */
export async function runCli(args: string[], { input, env, main = MAIN }: CliOptions = {}): Promise<CliResult> {
  const child = spawn(process.execPath, [main, ...args], {
    env: environmentWith(env),
    timeout: 110_000,
    killSignal: 'SIGKILL',
  });
  // A command may exit without reading its input.
  child.stdin.on('error', () => {}).end(input);
  const [output, errors, [code]] = await Promise.all([
    child.stdout.toArray(),
    child.stderr.toArray(),
    once(child, 'close'),
  ]);
  const stdoutBytes = Buffer.concat(output);
  return { code, stdout: stdoutBytes.toString(), stderr: Buffer.concat(errors).toString(), stdoutBytes };
}
