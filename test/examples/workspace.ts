import { execFile, spawnSync } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { MAIN } from '../support/cli';
import { type Block, blocksOf, keepsPromise, promisedOutput } from './markdown';

export const ROOT = join(__dirname, '..', '..');
/** Few processes: nothing here is about voting or disks. */
export const SMALL_CLUSTER = ['--coordinators', '1', '--durability', 'memory', '--spares', '0'];

/** What the pages dial. Each test has a cluster on a port of its own instead. */
const DOCUMENTED_ENDPOINT = /[\w.-]+:7700\b/g;
const NOT_SOURCE = ['lhstar', '.venv', '__pycache__'];

export interface Run {
  code: number | string;
  /** Standard output and standard error. */
  output: string;
}

export function blocksIn(path: string): Block[] {
  return blocksOf(readFileSync(join(ROOT, path), 'utf8'));
}

export function requireTools(...probes: string[]): void {
  const failed = probes.find((probe) => spawnSync('bash', ['-c', probe]).status !== 0);
  if (failed)
    throw new Error(`\`${failed}\` fails. Run these tests with tools/scripts/test-examples.sh, which sets that up`);
}

/** A stand-in for a built checkout, with `lhstar` on the path, where a page's commands may write what they like. */
export class Workspace {
  readonly dir = mkdtempSync(join(tmpdir(), 'lhstar-examples-'));

  constructor() {
    const at = (path: string): string => join(this.dir, path);
    cpSync(join(ROOT, 'proto'), at('proto'), { recursive: true });
    const filter = (path: string): boolean => !NOT_SOURCE.includes(basename(path));
    cpSync(join(ROOT, 'examples'), at('examples'), { recursive: true, filter });
    for (const name of ['node_modules', 'bin']) mkdirSync(at(name));
    for (const name of ['dist', 'node_modules/.bin', 'node_modules/@types']) symlinkSync(join(ROOT, name), at(name));
    symlinkSync(ROOT, at('node_modules/lhstar'));
    writeFileSync(at('bin/lhstar'), `#!/bin/sh\nexec "${process.execPath}" "${MAIN}" "$@"\n`, { mode: 0o755 });
  }

  /** The developer's own LHSTAR_ settings and proxies are left out. */
  environment(endpoint: string | undefined): NodeJS.ProcessEnv {
    const inherited = Object.entries(process.env).filter(([name]) => !/^LHSTAR_|^(https?|grpc)_proxy$/i.test(name));
    const PATH = `${join(this.dir, 'bin')}:${process.env.PATH}`;
    return { ...Object.fromEntries(inherited), PATH, LHSTAR_ENDPOINT: endpoint };
  }

  /** Stops at the first command that fails. */
  shell(script: string, endpoint?: string): Promise<Run> {
    const text = `exec 2>&1\n${script.replace(DOCUMENTED_ENDPOINT, endpoint ?? '')}`;
    const options = { cwd: this.dir, env: this.environment(endpoint), timeout: 110_000 };
    return new Promise((resolve) => {
      const child = execFile(
        'bash',
        ['-eo', 'pipefail', '-O', 'expand_aliases', '-c', text],
        options,
        (error, output) => resolve({ code: error ? (error.code ?? error.signal) : 0, output }),
      );
      child.stdin.end();
    });
  }

  /** Throws unless the block prints what it promises, and succeeds. One that promises `ERROR:` must fail. */
  async checkShell(block: Block, endpoint?: string): Promise<void> {
    judge(block, await this.shell(block.code, endpoint));
  }

  /** The block is a whole ES module, which must compile strictly against the package's types, and end by itself. */
  async checkTypeScript(block: Block, endpoint: string): Promise<void> {
    writeFileSync(join(this.dir, 'snippet.mts'), block.code.replace(DOCUMENTED_ENDPOINT, endpoint));
    const flags = '--strict --skipLibCheck --module node16 --target es2022 --lib es2022 --types node';
    judge(block, await this.shell(`node_modules/.bin/tsc ${flags} snippet.mts\nexec node snippet.mjs`, endpoint));
  }

  remove(): void {
    rmSync(this.dir, { recursive: true, force: true });
  }
}

function judge(block: Block, { code, output }: Run): void {
  const promised = promisedOutput(block);
  const name = `the block at line ${block.line}`;
  const mustFail = promised?.includes('ERROR:') ?? false;
  if (mustFail !== (code !== 0)) throw new Error(`${name} ended with ${code}:\n${output}`);
  if (promised !== undefined && !keepsPromise(output, promised)) {
    throw new Error(`${name} printed\n${output}\ninstead of\n${promised}`);
  }
}
