import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Records, Store } from '../../../cli/bench/records';
import { type Client, connect, type GetStatusResponse } from '../../../client';
import { bucketOf, fileStateOf } from '../../../lib/addressing';
import { messageOf, required } from '../../../lib/errors';
import { placementHash } from '../../../lib/hash';
import { DEFAULT_TABLE } from '../../../lib/limits';
import { type System, until } from './processes';
import { UnaryClient } from './unary';

const MAIN = join(__dirname, '../../../cli/main.js');
/** Since the last split, for a table that has fallen behind its load takes minutes to catch up. */
const PATIENCE_MS = 120_000;
const POLL_MS = 250;

export class Cluster implements System {
  readonly store: Store;

  constructor(
    readonly endpoint: string,
    /** Direct. */
    readonly client: Client,
    private readonly directory: string,
    readonly supervisorPid: number,
  ) {
    this.store = client.table();
  }

  /** Without the supervisor, which stands in for Kubernetes. */
  async pids(): Promise<number[]> {
    return (await this.client.admin.status()).nodes.flatMap(({ pid }) => pid || []);
  }

  async recordsOfBucket(records: Records, bucket: number): Promise<number[]> {
    const unary = new UnaryClient(this.endpoint);
    const { map } = await unary.locate(DEFAULT_TABLE).finally(() => unary.close());
    const { hashSeed, buckets } = required(map, 'the map');
    const file = fileStateOf(buckets.length);
    const isInBucket = (index: number): boolean =>
      bucketOf(placementHash(Buffer.from(records.keyOf(index)), hashSeed), file) === bucket;
    return [...Array(records.count).keys()].filter(isInBucket);
  }

  /** Signals the node of a bucket in the first group, and returns its process id. */
  killBucket({ tables, nodes }: GetStatusResponse, kind: string, index: number, signal = 'SIGKILL'): number {
    const bucket = tables[0].buckets.find((it) => it.kind === kind && it.group === 0 && it.index === index);
    const pid = nodes.find(({ id }) => id === bucket?.node)?.pid;
    if (!pid) throw new Error(`the status names no process for ${kind} bucket ${index}`);
    process.kill(pid, signal);
    return pid;
  }

  /**
   * Loses a data bucket, and runs an action that is given a promise of its recovery. The node is only stopped until
   * then. Killed, it would be started again at once, on the cores that are being measured.
   */
  async whileLosing<T>(bucket: number, action: (recovered: Promise<unknown>) => Promise<T>): Promise<T> {
    const before = await this.settled();
    const pid = this.killBucket(before, 'data', bucket, 'SIGSTOP');
    const lost = before.tables[0].buckets.filter(({ node }) => before.nodes.find(({ id }) => id === node)?.pid === pid);
    const isRecovered = async (): Promise<boolean> =>
      (await this.client.admin.status()).recoveries >= before.recoveries + lost.length;
    const recovered = until('the rebuild', isRecovered, POLL_MS);
    try {
      return (await Promise.all([action(recovered), recovered]))[0];
    } finally {
      process.kill(pid, 'SIGKILL');
    }
  }

  /** Waits until it is healthy, with every process up and a spare at hand. */
  async settled(condition = (_: GetStatusResponse): boolean => true): Promise<GetStatusResponse> {
    for (let splits = -1, endMs = 0; ; await sleep(POLL_MS)) {
      const status = await this.client.admin.status();
      if (status.splits !== splits) [splits, endMs] = [status.splits, performance.now() + PATIENCE_MS];
      const { healthy, nodes, problems } = status;
      const isStaffed = nodes.every(({ state }) => state === 'up') && nodes.some(({ role }) => role === 'spare');
      if (healthy && isStaffed && condition(status)) return status;
      if (performance.now() > endMs) throw new Error(`the cluster did not settle: ${problems.join('; ')}`);
    }
  }

  /** From the coordinators' logs, since polling the status could miss a node that was down for a moment. */
  nodesDeclaredDown(): number {
    const logs = join(this.directory, 'logs');
    const names = readdirSync(logs).filter((name) => name.startsWith('coordinator-'));
    return names.flatMap((name) => readFileSync(join(logs, name), 'utf8').match(/"node-\d+ is down"/g) ?? []).length;
  }
}

/** Runs `lhstar up ARGS` in a new directory, which is kept if the action fails. */
export async function withCluster<T>(args: string[], action: (cluster: Cluster) => Promise<T>): Promise<T> {
  const directory = mkdtempSync(join(tmpdir(), 'lhstar-bench-'));
  const up = spawn(process.execPath, [MAIN, 'up', '--port', '0', '--dir', directory, ...args], { stdio: 'pipe' });
  const exited = once(up, 'exit');
  const stop = (): boolean => up.kill('SIGINT');
  process.once('exit', stop);
  let complaints = '';
  up.stderr.on('data', (chunk) => {
    complaints = `${complaints}${chunk}`.slice(-2000);
  });
  let client: Client | undefined;
  let result: T;
  try {
    const endpoint = await endpointFrom(up.stdout);
    client = await connect(endpoint);
    result = await action(new Cluster(endpoint, client, directory, required(up.pid, 'the process id')));
  } catch (error) {
    throw new Error(`${messageOf(error)} (the logs are in ${directory})\n${complaints}`.trim());
  } finally {
    await client?.close();
    process.off('exit', stop);
    stop();
    await exited;
  }
  rmSync(directory, { recursive: true });
  return result;
}

async function endpointFrom(output: Readable): Promise<string> {
  for await (const line of createInterface({ input: output })) {
    if (line.startsWith('ready ')) return line.slice('ready '.length);
  }
  throw new Error('lhstar up ended before it was ready');
}
