// Flags that `up` and `serve` share.
import { type Command, Option } from 'commander';
import { wholeNumber } from './parse';
import { addTableOptions, type TableFlags } from './table-options';

export type Durability = 'disk' | 'memory';

export interface ClusterFlags extends TableFlags {
  spares: number;
  bucketsPerNode: number;
  maxNodes: number;
  allowFaults?: boolean;
}

export function addClusterOptions(command: Command): Command {
  command
    .option('--spares <n>', 'empty nodes to keep ready', wholeNumber(0, 1024), 1)
    .option('--buckets-per-node <n>', 'buckets that one node may hold', wholeNumber(1, 1024), 4)
    .option('--max-nodes <n>', 'nodes that the supervisor may start', wholeNumber(1, 4096), 64)
    .option('--allow-faults', 'let `lhstar fault` make coordinators misbehave');
  return addTableOptions(command);
}

export function durabilityOption(): Option {
  return new Option('--durability <kind>', 'memory loses everything when all the nodes stop')
    .choices(['disk', 'memory'])
    .default('disk');
}

export function logLevelOption(): Option {
  return new Option('--log-level <level>', 'the least that is logged')
    .choices(['debug', 'info', 'warn', 'error', 'silent'])
    .default('info');
}
