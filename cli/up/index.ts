// `lhstar up`: a whole cluster on this machine. This process is the *supervisor*. It runs each of the cluster's processes as
// a *child* (`lhstar serve`), restarts those that end, and starts and stops nodes as the coordinators' decisions say.
// No child outlives it, and a node's directory is removed only once a decision has given the node back.
import type { Command } from 'commander';
import { addClusterOptions, durabilityOption, logLevelOption } from '../cluster-options';
import { parseCoordinatorCount, wholeNumber } from '../parse';
import { addMemoryOption, addSecurityOptions } from '../server-options';
import { DEFAULT_PAGE_PORT } from './flags';

export function addUpCommand(program: Command): void {
  const up = program
    .command('up')
    .description('run a whole cluster on this machine, until Ctrl-C')
    .option('--dir <dir>', 'where the cluster keeps its files', '.lhstar')
    .option('--port <port>', "the gateway's port on 127.0.0.1; 0 picks a free one", wholeNumber(0, 65_535), 7700)
    .option(
      '--page-port <port>',
      `the live map's port; 0 picks a free one (default: ${DEFAULT_PAGE_PORT}, or else a free one)`,
      wholeNumber(0, 65_535),
    )
    .addOption(durabilityOption())
    .option('--coordinators <n>', '3, or 1 for no voting', parseCoordinatorCount, 3)
    .addOption(logLevelOption());
  addSecurityOptions(addMemoryOption(up));
  addClusterOptions(up).action((flags) => (require('./run') as typeof import('./run')).runCluster(flags));
}
