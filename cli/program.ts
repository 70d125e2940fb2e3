// The commands of `lhstar`. Each `add…` function declares some, with their flags and actions. What is slow to load, such
// as gRPC or a parser, is required inside the action, so that help and usage errors come at once.
import { Command, Option } from 'commander';
import { addAdminCommands } from './admin';
import { addBenchCommand } from './bench';
import { addCredentialOptions } from './credentials';
import { addDataCommands } from './data';
import { addKubernetesSecretsCommand } from './kubernetes-secrets';
import { addLifetimeCommands } from './lifetimes';
import { addVersionOption } from './mistakes';
import { warn } from './output';
import { parseAddress } from './parse';
import { addRecordCommands } from './records';
import { addSecurityCommands } from './security';
import { addServeCommands } from './serve';
import { addTableCommands } from './tables';
import { addUpCommand } from './up';

export function createProgram(): Command {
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
