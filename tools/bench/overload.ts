// Offers a capped cluster ten times what it can serve, and checks that it bends and does not break.
//
// Three coordinators, a gateway and five nodes each run in a cgroup; without cgroups, peak resident memory is watched.
// A fifth of the load is plain gRPC calls, and the rest goes through clients that hold back what is not taken.
// Meanwhile the table splits, a parity node is paused now and then, and two scans go unread.
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { formatBytes } from '../../cli/output';
import { parseBytes } from '../../cli/parse';
import { type Client, connect, LhstarError, StatusCode, type Table } from '../../client';
import { messageOf } from '../../lib/errors';
import { MAX_VALUE_BYTES } from '../../lib/limits';
import { GetRequest, PutRequest } from '../../lib/messages';
import { KeyValueRpc } from '../../lib/rpc/services';
import { GrpcNetwork } from '../../lib/transport/network';
import { CappedCluster } from './capped-cluster';

const OVERLOAD = 10;
const MEASURE_MS = 4000;
const MEASURE_WORKERS = 12;
const CALL = { timeoutMs: 4000 };
const PATIENT = { timeoutMs: 60_000 };
/** Well short of the three seconds after which a silent node is rightly declared down. */
const STALL_MS = 1000;
const STALL_EVERY_MS = 5000;
const LARGE_VALUES = [0, 1, 2].map(() => randomBytes(MAX_VALUE_BYTES));
const SMALL_VALUES = [0, 1, 2].map(() => randomBytes(1024));

type Way = Pick<Table, 'put'> & { get(key: string, options: typeof CALL): Promise<unknown> };

/** Of eight requests, one writes 8 MiB, one reads 8 MiB, and six write 1 KiB to new keys. */
class Load {
  readonly acknowledged = new Map<string, { version: number; value: Buffer }>();
  outcomes = new Map<string, number>();
  /** More keys make the table split. */
  largeKeys = 2;
  private sent = 0;

  constructor(private readonly ways: Way[]) {}

  async sendOne(): Promise<void> {
    const number = this.sent++;
    const way = this.ways[number % this.ways.length];
    const largeKey = `large-${Math.floor(number / 8) % this.largeKeys}`;
    let outcome = 'OK';
    try {
      if (number % 8 === 0) await this.put(way, largeKey, LARGE_VALUES[number % 3]);
      else if (number % 8 === 4) await way.get(largeKey, CALL);
      else await this.put(way, `small-${number}`, SMALL_VALUES[number % 3]);
    } catch (error) {
      if (!(error instanceof LhstarError)) throw error;
      outcome = StatusCode[error.code];
    }
    this.outcomes.set(outcome, (this.outcomes.get(outcome) ?? 0) + 1);
  }

  /** A later version may be a write whose answer never came. */
  async countLost(table: Table): Promise<number> {
    const entries = [...this.acknowledged];
    let lost = 0;
    while (entries.length > 0) {
      const checks = entries.splice(0, 200).map(async ([key, { version, value }]) => {
        const record = await table.getRecord(key, PATIENT);
        const candidates = record && record.version > version ? LARGE_VALUES : [value];
        if (!record || record.version < version || !candidates.some((it) => it.equals(record.value))) lost++;
      });
      await Promise.all(checks);
    }
    return lost;
  }

  private async put(way: Way, key: string, value: Buffer): Promise<void> {
    const { version } = await way.put(key, value, CALL);
    if (version > (this.acknowledged.get(key)?.version ?? 0)) this.acknowledged.set(key, { version, value });
  }
}

/** As a stock gRPC client calls: nothing holds it back. */
function unaryWay(network: GrpcNetwork, endpoint: string): Way {
  return {
    put: (key, value) =>
      network.call(
        endpoint,
        KeyValueRpc.put,
        { ...PutRequest.create(), key: Buffer.from(key), value: value as Buffer },
        CALL,
      ),
    get: (key) => network.call(endpoint, KeyValueRpc.get, GetRequest.create({ key: Buffer.from(key) }), CALL),
  };
}

async function measureCapacity(load: Load): Promise<number> {
  const startMs = performance.now();
  const work = async (): Promise<void> => {
    while (performance.now() < startMs + MEASURE_MS) await load.sendOne();
  };
  await Promise.all(Array.from({ length: MEASURE_WORKERS }, work));
  return (1000 * (load.outcomes.get('OK') ?? 0)) / (performance.now() - startMs);
}

/** By the clock, whatever the answers do. Returns the rate that it reached. */
async function offer(load: Load, perSecond: number, durationMs: number): Promise<number> {
  const startMs = performance.now();
  const requests: Promise<void>[] = [];
  for (let elapsedMs = 0; elapsedMs < durationMs; elapsedMs = performance.now() - startMs) {
    while (requests.length < (perSecond * elapsedMs) / 1000) requests.push(load.sendOne());
    await sleep(5);
  }
  await Promise.all(requests);
  return (1000 * requests.length) / durationMs;
}

async function stallRepeatedly(cluster: CappedCluster, node: string, durationMs: number): Promise<void> {
  const { pid } = cluster.processes.get(node) ?? {};
  // A shell keeps the time, since this process's timers run late under the load that it makes.
  const round = `sleep ${(STALL_EVERY_MS - STALL_MS) / 1000}; kill -STOP ${pid}; sleep ${STALL_MS / 1000}; kill -CONT ${pid};`;
  await once(spawn('/bin/sh', ['-c', round.repeat(Math.floor(durationMs / STALL_EVERY_MS))]), 'exit');
}

async function connectWhenReady(endpoint: string): Promise<Client> {
  for (const endMs = performance.now() + PATIENT.timeoutMs; ; await sleep(200)) {
    try {
      const client = await connect(endpoint);
      await client.table().get('ready', PATIENT);
      return client;
    } catch (error) {
      if (performance.now() > endMs) throw error;
    }
  }
}

/** Returns what went wrong. */
async function run(cluster: CappedCluster, capBytes: number, durationMs: number): Promise<string[]> {
  const endpoint = await cluster.start();
  const client = await connectWhenReady(endpoint);
  const tables = await Promise.all(
    [true, true, false, false].map(async (direct) => (await connect(endpoint, { direct })).table()),
  );
  const load = new Load([...tables, unaryWay(new GrpcNetwork(), endpoint)]);
  const capacity = await measureCapacity(load);
  const before = await client.admin.status();
  const parityNode = before.tables[0].buckets.find(({ kind }) => kind === 'parity')?.node ?? '';
  for (const direct of [true, false]) await (await connect(endpoint, { direct })).table().scan().next();

  Object.assign(load, { largeKeys: 12, outcomes: new Map() });
  const [rate] = await Promise.all([
    offer(load, OVERLOAD * capacity, durationMs),
    stallRepeatedly(cluster, parityNode, durationMs),
  ]);
  console.log(`served ${capacity.toFixed(0)} requests/s at capacity, and was then offered ${rate.toFixed(0)}/s`);
  console.log(`outcomes: ${[...load.outcomes].map(([outcome, count]) => `${count} ${outcome}`).join(', ')}`);
  const failures = checkProcesses(cluster, capBytes);
  const splits = (await client.admin.status(PATIENT)).splits - before.splits;
  const lost = await load.countLost(client.table());
  console.log(`${splits} splits; ${load.acknowledged.size} acknowledged keys read back, ${lost} lost`);
  if (lost > 0) failures.push(`${lost} acknowledged writes were lost`);
  if (splits === 0 || rate < 0.9 * OVERLOAD * capacity) failures.push('the run was too mild to show anything');
  return [...failures, ...cluster.nodesDeclaredDown().map((node) => `${node} was declared down`)];
}

function checkProcesses(cluster: CappedCluster, capBytes: number): string[] {
  const how = cluster.isEnforced ? 'enforced by a cgroup each' : 'only watched, since no cgroup could be made';
  console.log(`peak resident memory against a cap of ${formatBytes(capBytes)}, ${how}:`);
  return [...cluster.processes.keys()].flatMap((id) => {
    const peakBytes = cluster.peakBytes(id);
    console.log(`  ${id.padEnd(14)}${peakBytes === undefined ? 'ended' : formatBytes(peakBytes)}`);
    if (peakBytes === undefined) return [`${id} was killed, or ended`];
    return peakBytes > capBytes ? [`${id} passed the cap`] : [];
  });
}

async function main(): Promise<void> {
  const { values } = parseArgs({ options: { cap: { type: 'string' }, seconds: { type: 'string' } } });
  const capBytes = parseBytes(values.cap ?? '512MiB');
  const cluster = new CappedCluster(capBytes);
  process.once('SIGINT', () => cluster.stop().then(() => process.exit(130)));
  const failures = await run(cluster, capBytes, 1000 * Number(values.seconds ?? 20)).catch((error) => [
    messageOf(error),
  ]);
  await cluster.stop();
  if (failures.length === 0) rmSync(cluster.directory, { recursive: true });
  console.log(failures.length === 0 ? 'passed' : `FAILED: ${failures.join('; ')} (logs in ${cluster.directory})`);
  process.exit(failures.length === 0 ? 0 : 1);
}

void main();
