// The commands that read and change how long a record lives, without sending its value.
import type { Command } from 'commander';
import { globalOptions, printOutcome } from './context';
import { printJson } from './output';
import { parseDurationMs } from './parse';
import { ifVersionOption, noSuchKey, withTable } from './records';

interface Flags {
  ifVersion?: number;
}

export function addLifetimeCommands(program: Command): void {
  program
    .command('expire')
    .description('give a key a new lifetime; its value and version stay')
    .argument('<key>', 'a key that exists')
    .argument('<time>', 'from now, such as 30s or 10m', parseDurationMs)
    .addOption(ifVersionOption())
    .action(async (key: string, ttlMs: number, flags: Flags, command: Command) =>
      report(command, key, await withTable(command, (table) => table.expire(key, ttlMs, flags))),
    );
  program
    .command('persist')
    .description("take a key's expiry away; its value and version stay")
    .argument('<key>', 'a key that exists')
    .addOption(ifVersionOption())
    .action(async (key: string, flags: Flags, command: Command) =>
      report(command, key, await withTable(command, (table) => table.persist(key, flags))),
    );
  program
    .command('ttl')
    .description('print the time until a key expires, such as 59.5s, or `never`')
    .argument('<key>', 'a key that exists')
    .action(timeToLive);
}

function report(command: Command, key: string, found: boolean): void {
  if (globalOptions(command).json) printJson({ found });
  if (!found) throw noSuchKey(key);
}

async function timeToLive(key: string, _flags: object, command: Command): Promise<void> {
  const ttlMs = await withTable(command, (table) => table.ttlMs(key));
  if (ttlMs === undefined) throw noSuchKey(key);
  if (ttlMs === Infinity) printOutcome(command, { ttlMs: null }, 'never');
  else printOutcome(command, { ttlMs }, `${ttlMs / 1000}s`);
}
