// Writes docs/reference. With --check, writes nothing and fails if a page is out of date.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { commandsPage } from './commands';
import { metricsPage } from './metrics';
import { protoPages } from './protos';

const ROOT = join(__dirname, '..', '..', '..');

async function main({ check, dir }: { check?: boolean; dir: string }): Promise<void> {
  const wanted = new Map([['commands.md', commandsPage()], ['metrics.md', await metricsPage()], ...protoPages(ROOT)]);
  const present = existsSync(dir) ? readdirSync(dir).filter((name) => name.endsWith('.md')) : [];
  const contentsOf = (name: string): string | undefined =>
    present.includes(name) ? readFileSync(join(dir, name), 'utf8') : undefined;
  const stale = [...new Set([...wanted.keys(), ...present])].filter((name) => contentsOf(name) !== wanted.get(name));
  if (stale.length === 0) return;
  if (check) {
    console.error(`out of date in ${dir}: ${stale.join(', ')}; run \`make reference\``);
    process.exitCode = 1;
    return;
  }
  mkdirSync(dir, { recursive: true });
  for (const name of stale) {
    const contents = wanted.get(name);
    if (contents === undefined) rmSync(join(dir, name));
    else writeFileSync(join(dir, name), contents);
    console.log(`${contents === undefined ? 'removed' : 'wrote'} ${name}`);
  }
}

void new Command('node dist/tools/reference/main.js')
  .option('--check', 'write nothing, and exit with 1 if a page is out of date')
  .option('--dir <dir>', 'where the pages are', join(ROOT, 'docs', 'reference'))
  .action(main)
  .parseAsync();
