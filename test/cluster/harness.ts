import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Client, type ConnectOptions, connect } from '../../client';
import type { GetStatusResponse } from '../../lib/messages';
import { type Cluster, startCluster } from '../support/cluster';
import { signal } from '../support/processes';
import { Hold } from './hold';
import { IS_ORDERED } from './scheme';
import { Workload } from './workload';

/** For calls that must succeed. The tests set no speed target, and the machine may be busy. */
export const PATIENT = { timeoutMs: 60_000 };
const MAX_VERIFY_ATTEMPTS = 10;

/** Starts things, and ends them in reverse order at `hook`. */
export function useHarness(hook: (action: () => Promise<void>) => void = afterEach) {
  const cleanups: (() => unknown)[] = [];
  hook(async () => {
    for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
  });
  const harness = {
    directory(parent = tmpdir()): string {
      const dir = mkdtempSync(join(parent, 'lhstar-'));
      cleanups.push(() => rmSync(dir, { recursive: true, force: true }));
      return dir;
    },
    async start(
      flags: string,
      dir = harness.directory(),
      env?: Record<string, string>,
      launcher?: string[],
    ): Promise<Cluster> {
      const cluster = await startCluster(flags.split(' ').filter(Boolean), { dir, env, launcher });
      cleanups.push(() => cluster.killAll());
      return cluster;
    },
    async startWithHold(flags: string): Promise<Cluster & { hold: Hold }> {
      const hold = new Hold(harness.directory());
      return { ...(await harness.start(flags, harness.directory(), hold.env)), hold };
    },
    async connect(cluster: Cluster, options?: ConnectOptions): Promise<Client> {
      const client = await connect(cluster.endpoint, { ...PATIENT, ...options });
      cleanups.push(() => client.close());
      return client;
    },
    async load(
      cluster: Cluster,
      { table = 'default', maxValueBytes = 600, direct = true, counters = !IS_ORDERED } = {},
    ) {
      const client = await harness.connect(cluster, { direct });
      const workload = new Workload(client.table(table), maxValueBytes, { counters });
      /** Stops without waiting for answers. */
      const abandon = () => Promise.all([workload.stop(), client.close()]);
      cleanups.push(abandon);
      return Object.assign(workload, { client, abandon });
    },
  };
  return harness;
}

export function signalAll(processes: { pid: number }[], name: NodeJS.Signals): void {
  // Paused first, so that none is still there to see another die.
  if (name === 'SIGKILL') signalAll(processes, 'SIGSTOP');
  for (const { pid } of processes) signal(pid, name);
}

/** `lhstar verify` checks every bucket, and finds nothing. */
export async function expectVerified(cluster: Cluster): Promise<void> {
  for (let attempt = 0; attempt < MAX_VERIFY_ATTEMPTS; attempt++) {
    const before = await cluster.waitForHealthy();
    const { code, stdout, stderr } = await cluster.cli(['verify', '--json']);
    const report = { code, stderr, ...JSON.parse(stdout || '{}') };
    expect(report).toMatchObject({ code: 0, stderr: '', findings: [] });
    // Under load a table may split meanwhile, and then no count is the right one.
    if ((await cluster.status()).version === before.version) return expect(report.buckets).toBe(countBuckets(before));
  }
  throw new Error(`the cluster changed during each of ${MAX_VERIFY_ATTEMPTS} runs of verify`);
}

/** A bucket of an ordered table is listed with each of its leaves. */
function countBuckets({ tables }: GetStatusResponse): number {
  const nameOf = ({ kind, group, index }) => (kind === 'leaf' ? index : `${kind} ${group} ${index}`);
  return tables.flatMap((table) => [...new Set(table.buckets.map(nameOf))]).length;
}

/** No call failed or gave a wrong answer, every byte is right, and so is the parity. */
export async function expectFlawless(cluster: Cluster, workload: Workload): Promise<void> {
  await workload.stop();
  expect([...workload.errors, ...workload.wrongAnswers]).toEqual([]);
  expect(await workload.differences()).toEqual([]);
  await expectVerified(cluster);
}
