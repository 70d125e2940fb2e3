// The harness. run.sh starts it in new namespaces, with the arguments DIRECTORY SECONDS SEED.
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import type { GetStatusResponse } from '../../client';
import { messageOf } from '../../lib/errors';
import { checkAnswers, checkGrowth, checkHistories, checkScan, readBack, verify } from './audit';
import { Cluster } from './cluster';
import { inSeconds } from './heal-record';
import { isHealthy } from './health';
import { Recorder, readHistory } from './history';
import { HostProcess } from './host-process';
import { CLIENTS, HARNESS, type Host, NODES } from './hosts';
import { Nemesis } from './nemesis';
import { Network } from './network';
import { Random } from './random';
import { RunLog } from './run-log';
import { TABLES, tableOf, tablesOn } from './tables';

const [directory, secondsText, seed] = process.argv.slice(2);
const seconds = Number(secondsText);
/** Larger in a longer run, so that the table splits to the end and still fits its nodes. */
const bucketRecords = Math.max(50, Math.round(seconds / 4));
/** Larger still: with many leaves, any two nodes would share one, and no two could be wiped together. */
const leafRecords = Math.max(50, seconds);
const log = new RunLog(join(directory, 'harness.log'));

function historyOf({ name }: Host): string {
  return join(directory, 'histories', `${name}.jsonl`);
}

function startClient(host: Host): HostProcess {
  const args = [join(__dirname, 'client-main.js'), host.name, seed, historyOf(host)];
  const logPath = join(directory, 'logs', `${host.name}.log`);
  const client = new HostProcess(host, args, logPath, (how) => log.fail(`${host.name} died unasked (${how})`));
  client.start();
  return client;
}

/** The first wipe, which may be the only one, needs a node that holds something of every table. */
function isWorthStriking(status: GetStatusResponse): boolean {
  return status.splits > 0 && NODES.some((node) => tablesOn(status, node).length === TABLES.length);
}

async function torment(cluster: Cluster, network: Network): Promise<void> {
  await cluster.start();
  const clients = CLIENTS.map(startClient);
  const nemesis = new Nemesis(cluster, network, new Random(seed), log, new Random(`${seed} deck`));
  try {
    const areConnected = (): boolean => CLIENTS.every((host) => existsSync(historyOf(host)));
    const status = await cluster.waitUntil('split under load', (it) => isWorthStriking(it) && areConnected());
    await nemesis.run(seconds * 1000, status);
  } finally {
    await Promise.all(clients.map((client) => client.end('SIGTERM')));
  }
  const faults = [...nemesis.counts.values()].reduce((sum, count) => sum + count, 0);
  log.say(`${faults} faults of ${nemesis.counts.size} kinds; ${nemesis.roundsInSplits} rounds began during a split`);
  log.say(`partitions dropped ${network.droppedPackets} packets`);
  if (network.droppedPackets === 0) log.fail('no partition took effect');
  for (const table of nemesis.unwiped) log.fail(`no wipe hit the table ${table}`);
  log.say(`the longest of ${nemesis.healsMs.length} heals took ${inSeconds(Math.max(...nemesis.healsMs))}`);
}

async function audit(cluster: Cluster): Promise<void> {
  log.say(`the last heal took ${inSeconds(await cluster.heal(isHealthy))}`);
  const { splits, recoveries, voting, tables } = await cluster.waitUntil('stay healthy', isHealthy);
  log.say(`healthy: ${splits} splits, ${recoveries} recoveries, ${voting?.replacements} coordinators replaced`);
  // The first split came before the faults.
  if (splits < 2 || recoveries === 0) log.fail('the run had no splits or no recoveries, so it shows too little');
  for (const table of tables) checkGrowth(table, log);
  const client = await cluster.client();
  const entries = CLIENTS.flatMap((host) => readHistory(historyOf(host)));
  const values = await readBack(entries, new Recorder(HARNESS.name, client, historyOf(HARNESS)), log);
  await checkScan(client, values, log);
  await verify(client, tables, log);
}

async function main(): Promise<void> {
  for (const name of ['logs', 'histories']) mkdirSync(join(directory, name));
  log.say(`${seconds} s of faults, seed ${seed}`);
  const network = new Network();
  const cluster = new Cluster(directory, { bucketRecords, leafRecords }, log);
  try {
    await torment(cluster, network);
    await audit(cluster);
  } catch (error) {
    log.fail(messageOf(error));
  }
  await cluster.stop();
  // Also after a failure: what the clients saw until then may show its cause.
  const recorded = [...CLIENTS, HARNESS].filter((host) => existsSync(historyOf(host)));
  for (const host of recorded) checkAnswers(host.name, readHistory(historyOf(host)), log);
  const entries = recorded.flatMap((host) => (host === HARNESS ? [] : readHistory(historyOf(host))));
  for (const table of TABLES) {
    checkAnswers(
      `table ${table}`,
      entries.filter(({ input }) => tableOf(input.key) === table),
      log,
    );
  }
  checkHistories(join(directory, 'checker'), directory, recorded.map(historyOf), log);
  log.say(log.failures.length === 0 ? 'passed, and no process died unasked' : `failed: ${log.failures[0]}`);
  process.exit(log.failures.length === 0 ? 0 : 1);
}

void main();
