// Slips that the parser would take for something else, or would answer with no useful hint.
import { type Command, Option } from 'commander';
import { UsageError } from './context';

/** Other stores' commands, and other words for ours. The parser itself suggests only what is spelled alike. */
const OTHER_NAMES: Record<string, string[]> = {
  'put KEY VALUE': ['set'],
  'put KEY VALUE --ttl TIME': ['setex', 'psetex'],
  'put KEY VALUE --if-absent': ['setnx'],
  'get KEY --renew TIME': ['getex', 'touch'],
  'del KEY': ['delete', 'remove', 'rm', 'unlink'],
  'incr KEY BY': ['increment', 'incrby', 'decr', 'decrby'],
  'expire KEY TIME': ['pexpire'],
  'ttl KEY': ['pttl', 'exists'],
  'scan --keys-only': ['keys', 'list', 'ls'],
  'scan --count': ['count', 'dbsize'],
  'table list': ['tables'],
  'table create NAME': ['create'],
  'table drop NAME': ['drop'],
  status: ['info', 'stats', 'ping'],
  up: ['start', 'run'],
};

/**
 * The parser's own version flag acts wherever it stands, so `put KEY VALUE --version 3` would succeed and write nothing.
 * This one is hidden, or every command's help and hints would offer it.
 */
export function addVersionOption(program: Command): void {
  program
    .addOption(new Option('-V, --version', "print the program's version").hideHelp())
    .addHelpText('after', "\n`lhstar --version` prints the program's version.");
}

/** Whether these arguments ask for the program's version. Throws if they are one of the slips. */
export function asksForVersion(program: Command, args: string[]): boolean {
  const { operands, unknown } = program.parseOptions(args);
  const [name = ''] = operands;
  const command = program.commands.find((it) => it.name() === name);
  if (command === undefined) refuseOtherName(name);
  if (!program.opts().version && !unknown[0]?.startsWith('--version=')) return false;
  if (operands.length + unknown.length === 0) return true;
  const hasCondition = command?.options.some(({ long }) => long === '--if-version');
  const hint = hasCondition ? "; for a condition on the key's version, use --if-version" : '';
  throw new UsageError(`--version (-V) prints the program's version, and goes with no command${hint}`);
}

function refuseOtherName(name: string): void {
  const ours = Object.keys(OTHER_NAMES).find((it) => OTHER_NAMES[it].includes(name.toLowerCase()));
  if (ours !== undefined) throw new UsageError(`unknown command '${name}'; use \`lhstar ${ours}\``);
}
