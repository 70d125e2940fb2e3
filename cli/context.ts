// What every command's action works with: the global options, a client, and the errors that set the exit code.
import type { Command } from 'commander';
import type { Client, ConnectOptions } from '../client';
import { securityOptions } from './credentials';

/** Wrong usage or input: exit code 2. */
export class UsageError extends Error {}

/** Not found, or a check failed: exit code 1. */
export class CheckFailed extends Error {}

export function globalOptions(command: Command): { endpoint: string; table: string; json?: boolean } {
  return command.optsWithGlobals();
}

/** The table that the command line names, as opposed to the default one. */
export function namedTable(command: Command): string | undefined {
  return command.getOptionValueSourceWithGlobals('table') === 'default' ? undefined : globalOptions(command).table;
}

/** Prints what a command has done: as JSON under --json, and otherwise as text. */
export function printOutcome(command: Command, json: object, text: string, toStandardError = false): void {
  const stream = toStandardError ? process.stderr : process.stdout;
  stream.write(`${globalOptions(command).json ? JSON.stringify(json) : text}\n`);
}

/** Connects to the cluster that the options name, and closes the connection however `action` ends. */
export async function withClient<T>(
  command: Command,
  action: (client: Client) => Promise<T>,
  options: ConnectOptions = {},
): Promise<T> {
  const { connect } = require('../client') as typeof import('../client');
  const client = await connect(globalOptions(command).endpoint, { ...securityOptions(command), ...options });
  try {
    return await action(client);
  } finally {
    await client.close();
  }
}
