import { setTimeout as sleep } from 'node:timers/promises';
import { Argument, type Command } from 'commander';
import type { Client } from '../client';
import { LhstarError, StatusCode, unavailable } from '../lib/errors';
import type { VerifyResponse } from '../lib/messages';
import { CheckFailed, globalOptions, namedTable, printOutcome, UsageError, withClient } from './context';
import { counted, formatBytes, print, printJson } from './output';
import { durationOption, parseCoordinatorCount } from './parse';
import { bucketsOn, statusAsJson, statusAsText } from './status';

const DRAIN_POLL_MS = 200;

const FAULTS = {
  none: 'NONE',
  deaf: 'DEAF',
  'wrong-once': 'WRONG_ONCE',
  wrong: 'WRONG',
  berserk: 'BERSERK',
} as const;

export function addAdminCommands(program: Command): void {
  program.command('status').description('show the groups, buckets and nodes, and what is wrong').action(status);
  program
    .command('verify')
    .description('check checksums and recompute parity, in every table unless --table names one')
    .option('--repair', 'mend what is damaged')
    .action(verify);
  program
    .command('drain')
    .description("move a node's buckets to other nodes, and wait until it holds none")
    .argument('<node>', 'its name in `lhstar status`, such as node-2')
    .addOption(durationOption('--timeout <time>', 'how long to wait', '10m'))
    .action(drain);
  program
    .command('accept-loss')
    .description('give up on the lost records of --table, and bring the rest back into service')
    .option('--coordinator-state', "instead, rebuild the coordinators' lost state from the nodes that answer")
    .option('--yes', 'confirm; this cannot be undone')
    .action(acceptLoss);
  program
    .command('fault')
    .description('make a coordinator misbehave, if it was started with --allow-faults')
    .argument('<coordinator>', 'its name, such as coordinator-1')
    .addArgument(new Argument('<fault>', 'how it misbehaves; none ends that').choices(Object.keys(FAULTS)))
    .action(injectFault);
  program
    .command('keygen')
    .description("write the coordinators' signing keys, for processes that are started by hand")
    .argument('<dir>', 'gets a .key and a .pub file for each coordinator')
    .option('--coordinators <n>', 'how many there are: 3 or 1', parseCoordinatorCount, 3)
    .action(keygen);
}

async function status(_flags: object, command: Command): Promise<void> {
  const answer = await withClient(command, ({ admin }) => admin.status());
  if (globalOptions(command).json) printJson(statusAsJson(answer));
  else print(statusAsText(answer));
}

async function verify({ repair }: { repair?: boolean }, command: Command): Promise<void> {
  const { json } = globalOptions(command);
  const totals = { buckets: 0, bytesChecked: 0, damaged: 0, repaired: 0, unchecked: 0 };
  const findings: VerifyResponse[] = [];
  await withClient(command, async ({ admin }) => {
    for await (const finding of admin.verify({ table: namedTable(command), repair })) {
      totals[finding.error ? 'unchecked' : 'buckets']++;
      totals.bytesChecked += finding.bytesChecked;
      totals.damaged += finding.damaged;
      totals.repaired += finding.repaired;
      if (!finding.error && finding.damaged === 0) continue;
      if (json) findings.push(finding);
      else print(describeFinding(finding));
    }
  });
  const { buckets, bytesChecked, damaged, repaired, unchecked } = totals;
  const outcome = damaged === 0 ? 'no damage' : `${counted(damaged, 'damaged slot')}, ${repaired} repaired`;
  if (json) printJson({ ok: damaged <= repaired && unchecked === 0, ...totals, findings });
  else print(`checked ${counted(buckets, 'bucket')}, ${formatBytes(bytesChecked)}: ${outcome}`);
  if (damaged > repaired) {
    throw new CheckFailed(`${counted(damaged - repaired, 'slot')} damaged${repair ? '' : '; try verify --repair'}`);
  }
  if (unchecked > 0) throw unavailable(`${counted(unchecked, 'bucket')} could not be checked`);
}

function describeFinding({ table, kind, index, group, damaged, repaired, error }: VerifyResponse): string {
  const problem = error ? `not checked: ${error}` : `${counted(damaged, 'damaged slot')}, ${repaired} repaired`;
  return `table ${table}, group ${group}, ${kind} bucket ${index}: ${problem}`;
}

async function drain(node: string, { timeout }: { timeout: number }, command: Command): Promise<void> {
  await withClient(command, async (client) => {
    await client.admin.drain(node);
    await waitUntilEmpty(client, node, timeout);
  });
  printOutcome(command, { drained: node }, `${node} holds no bucket`);
}

async function waitUntilEmpty({ admin }: Client, node: string, timeoutMs: number): Promise<void> {
  const deadlineMs = performance.now() + timeoutMs;
  for (;;) {
    const answer = await admin.status();
    const left = bucketsOn(node, answer);
    // A gateway that has just restarted knows no decision, and so lists no bucket.
    if (left === 0 && answer.version > 0) return;
    if (performance.now() >= deadlineMs) {
      const message = `${node} still holds ${counted(left, 'bucket')}; the drain goes on`;
      throw new LhstarError(StatusCode.DEADLINE_EXCEEDED, [message, ...answer.problems.slice(0, 3)].join('; '));
    }
    await sleep(DRAIN_POLL_MS);
  }
}

async function acceptLoss(flags: { coordinatorState?: boolean; yes?: boolean }, command: Command): Promise<void> {
  const table = namedTable(command);
  const { coordinatorState } = flags;
  if (!table === !coordinatorState) throw new UsageError('give either --table NAME or --coordinator-state');
  const loss = table ? `the records of table ${table} that cannot be decoded` : 'what only the missing processes know';
  if (!flags.yes) throw new UsageError(`this gives up ${loss} for good; add --yes to go on`);
  await withClient(command, ({ admin }) => admin.acceptLoss({ table, coordinatorState }));
  printOutcome(command, { accepted: true }, `gave up ${loss}`);
}

async function injectFault(replica: string, fault: keyof typeof FAULTS, _: object, command: Command): Promise<void> {
  const { Fault } = require('../lib/messages') as typeof import('../lib/messages');
  await withClient(command, ({ admin }) => admin.injectFault(replica, Fault[FAULTS[fault]]));
  printOutcome(command, { coordinator: replica, fault }, `${replica}: fault ${fault}`);
}

async function keygen(directory: string, { coordinators }: { coordinators: number }, command: Command): Promise<void> {
  const { generateKeys } = require('./keys') as typeof import('./keys');
  const files = await generateKeys(directory, coordinators);
  printOutcome(command, { files }, files.join('\n'));
}
