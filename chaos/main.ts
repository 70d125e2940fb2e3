// The harness. run.sh starts it in new namespaces, with the arguments DIRECTORY SECONDS SEED.
import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf } from '../lib/errors';
import { checkAnswers, checkGrowth, checkLinearizable, readBack, verify } from './audit';
import { Cluster, isHealthy } from './cluster';
import { Recorder, readHistory } from './history';
import { HostProcess } from './host-process';
import { CLIENTS, HARNESS, type Host } from './hosts';
import { Nemesis } from './nemesis';
import { Network } from './network';
import { Random } from './random';
import { RunLog } from './run-log';
import { TABLES, tableOf } from './tables';

const [directory, secondsText, seed] = process.argv.slice(2);
const seconds = Number(secondsText);
/** Larger in a longer run, so that the table splits to the end and still fits its nodes. */
const bucketRecords = Math.max(50, Math.round(seconds / 4));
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

async function torment(cluster: Cluster, network: Network): Promise<void> {
  await cluster.start();
  const clients = CLIENTS.map(startClient);
  const nemesis = new Nemesis(cluster, network, new Random(seed), log, new Random(`${seed} deck`));
  try {
    const areConnected = (): boolean => CLIENTS.every((host) => existsSync(historyOf(host)));
    const status = await cluster.waitUntil('split under load', ({ splits }) => splits > 0 && areConnected());
    await nemesis.run(seconds * 1000, status);
  } finally {
    await Promise.all(clients.map((client) => client.end('SIGTERM')));
  }
  const faults = [...nemesis.counts.values()].reduce((sum, count) => sum + count, 0);
  log.say(`${faults} faults of ${nemesis.counts.size} kinds; ${nemesis.roundsInSplits} rounds began during a split`);
  log.say(`partitions dropped ${network.droppedPackets} packets`);
  if (network.droppedPackets === 0) log.fail('no partition took effect');
  if (nemesis.laneWipes === 0) log.fail('no wipe hit the table with the scheme "group"');
}

async function audit(cluster: Cluster): Promise<void> {
  const { splits, recoveries, voting, tables } = await cluster.waitUntil('become healthy', isHealthy);
  log.say(`healthy: ${splits} splits, ${recoveries} recoveries, ${voting?.replacements} coordinators replaced`);
  // The first split came before the faults.
  if (splits < 2 || recoveries === 0) log.fail('the run had no splits or no recoveries, so it shows too little');
  for (const table of tables) checkGrowth(table, log);
  const client = await cluster.client();
  const entries = CLIENTS.flatMap((host) => readHistory(historyOf(host)));
  await readBack(entries, new Recorder(HARNESS.name, client, historyOf(HARNESS)), log);
  await verify(client, tables.flatMap(({ buckets }) => buckets).length, log);
}

async function main(): Promise<void> {
  for (const name of ['logs', 'histories']) mkdirSync(join(directory, name));
  log.say(`${seconds} s of faults, seed ${seed}`);
  const network = new Network();
  const cluster = new Cluster(directory, bucketRecords, log);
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
  checkLinearizable(join(directory, 'checker'), directory, recorded.map(historyOf), log);
  log.say(log.failures.length === 0 ? 'passed, and no process died unasked' : `failed: ${log.failures[0]}`);
  process.exit(log.failures.length === 0 ? 0 : 1);
}

void main();
