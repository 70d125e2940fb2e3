// Flags that `up` and `serve` share.
import { type Command, Option } from 'commander';
import type { Settings } from '../lib/messages';
import { UsageError } from './context';
import { durationOption, wholeNumber } from './parse';
import { addTableOptions, type TableFlags } from './table-options';

export type Durability = 'disk' | 'memory';

export interface ClusterFlags extends TableFlags {
  spares: number;
  bucketsPerNode: number;
  minNodes: number;
  maxNodes: number;
  maxMoves: number;
  /** In milliseconds. */
  scaleDownDelay: number;
  pauseScaling?: boolean;
  allowFaults?: boolean;
}

export function addClusterOptions(command: Command): Command {
  command
    .option('--spares <n>', 'empty nodes to keep ready', wholeNumber(0, 1024), 1)
    .option('--buckets-per-node <n>', 'buckets that one node may hold', wholeNumber(1, 1024), 4)
    .option('--min-nodes <n>', 'nodes to keep running, needed or not', wholeNumber(1, 4096), 1)
    .option('--max-nodes <n>', 'nodes that may be started', wholeNumber(1, 4096), 64)
    .option('--max-moves <n>', 'buckets that may be moving at once; recoveries do not count', wholeNumber(1, 1024), 4)
    .addOption(
      durationOption(
        '--scale-down-delay <time>',
        'how long nodes stay unneeded, or uneven, before buckets move',
        '10s',
      ),
    )
    .option('--allow-faults', 'let `lhstar fault` make coordinators misbehave');
  return addTableOptions(command);
}

export function settingsFrom(flags: ClusterFlags): Settings {
  const { spares, bucketsPerNode, minNodes, maxNodes, maxMoves, pauseScaling } = flags;
  if (minNodes > maxNodes) throw new UsageError(`--min-nodes ${minNodes} is above --max-nodes ${maxNodes}`);
  return { spares, bucketsPerNode, minNodes, maxNodes, maxMoves, scalingPaused: pauseScaling === true };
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
