import type { Command } from 'commander';
import type { Client, ConnectOptions } from '../client';
import { securityOptions } from './credentials';

/** Wrong usage or input: exit code 2. */
export class UsageError extends Error {}

/** Not found, or a check failed: exit code 1. */
export class CheckFailed extends Error {}

export interface GlobalOptions {
  endpoint: string;
  table: string;
  json: boolean;
}

export function globalOptions(command: Command): GlobalOptions {
  const { endpoint, table, json } = command.optsWithGlobals();
  return { endpoint, table, json: json === true };
}

/** Connects to the cluster that the options name, and closes the connection however `action` ends. */
export async function withClient<T>(
  command: Command,
  action: (client: Client) => Promise<T>,
  options: ConnectOptions = {},
): Promise<T> {
  // Loaded here, so that help and usage errors do not wait for gRPC.
  const { connect } = require('../client') as typeof import('../client');
  const client = await connect(globalOptions(command).endpoint, { ...securityOptions(command), ...options });
  try {
    return await action(client);
  } finally {
    await client.close();
  }
}
