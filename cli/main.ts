#!/usr/bin/env node
// The `lhstar` command. Each `add…` function below declares some commands, with their flags and actions. An action prints
// its result and throws on failure, and exit-codes.ts turns the error into the exit code. What is slow to load, such as
// gRPC or a parser, is required inside the action, so that help and usage errors come at once.
import './first-process';
import { Command, CommanderError, Option } from 'commander';
import { messageOf } from '../lib/errors';
import { addAdminCommands } from './admin';
import { addBenchCommand } from './bench';
import { addCredentialOptions } from './credentials';
import { addDataCommands } from './data';
import { EXIT_USAGE, exitCodeOf } from './exit-codes';
import { addKubernetesSecretsCommand } from './kubernetes-secrets';
import { addLifetimeCommands } from './lifetimes';
import { addVersionOption, asksForVersion } from './mistakes';
import { exitWhenOutputFails, print, warn } from './output';
import { parseAddress } from './parse';
import { addRecordCommands } from './records';
import { addSecurityCommands } from './security';
import { addServeCommands } from './serve';
import { addTableCommands } from './tables';
import { addUpCommand } from './up';

function createProgram(): Command {
  const endpoint = new Option('--endpoint <host:port>', "the cluster's gateway")
    .env('LHSTAR_ENDPOINT')
    .default('127.0.0.1:7700')
    .argParser(parseAddress);
  const program = new Command('lhstar')
    .description('An in-memory key-value store that grows by itself and survives lost nodes.')
    .addOption(endpoint)
    .option('--table <name>', 'the table to use', 'default')
    .option('--json', 'print JSON')
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text) => warn(text.replace(/^error: /, '')) })
    .exitOverride();
  addVersionOption(program);
  addCredentialOptions(program);
  addUpCommand(program);
  addRecordCommands(program);
  addLifetimeCommands(program);
  addTableCommands(program);
  addDataCommands(program);
  addAdminCommands(program);
  addBenchCommand(program);
  addSecurityCommands(program);
  addKubernetesSecretsCommand(program);
  addServeCommands(program);
  return program;
}

/** Shells and manifests often set a variable to nothing for "not given". The parser would take that for a value. */
function dropEmptyVariables(): void {
  for (const [name, value] of Object.entries(process.env))
    if (name.startsWith('LHSTAR_') && value === '') delete process.env[name];
}

async function main(): Promise<void> {
  dropEmptyVariables();
  try {
    const program = createProgram();
    // The path is relative to the compiled file, dist/cli/main.js.
    if (asksForVersion(program, process.argv.slice(2))) print(require('../../package.json').version);
    else await program.parseAsync();
  } catch (error) {
    if (error instanceof CommanderError) {
      process.exitCode = error.exitCode === 0 ? 0 : EXIT_USAGE;
    } else {
      warn(messageOf(error));
      process.exitCode = exitCodeOf(error);
    }
  }
}

exitWhenOutputFails();
void main();
