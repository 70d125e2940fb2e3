import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Client, ConnectOptions } from '../../client';
import { type Cluster, startCluster } from '../support/cluster';
import type { Build } from './builds';
import { NODE_COUNT, SHAPE_FLAGS } from './tables';
import { Traffic } from './traffic';

/** For calls that must succeed. The tests set no speed target, and the machine may be busy. */
const PATIENT = { timeoutMs: 60_000 };

// Each wait has a limit of its own, and says what was in the way. A test's limit would say nothing, so it comes later.
jest.setTimeout(600_000);

/** Starts things of either build, and ends them in reverse order at `hook`. */
export function useHarness(hook: (action: () => Promise<void>) => void = afterEach) {
  const cleanups: (() => unknown)[] = [];
  hook(async () => {
    for (const cleanup of cleanups.splice(0).reverse()) await cleanup();
  });
  const harness = {
    atEnd(cleanup: () => unknown): void {
      cleanups.push(cleanup);
    },
    directory(): string {
      const directory = mkdtempSync(join(tmpdir(), 'lhstar-'));
      cleanups.push(() => rmSync(directory, { recursive: true, force: true }));
      return directory;
    },
    async up({ main }: Build, flags: string[] = [], dir = harness.directory()): Promise<Cluster> {
      const nodes = [`--min-nodes=${NODE_COUNT}`, `--max-nodes=${NODE_COUNT}`];
      const cluster = await startCluster([...SHAPE_FLAGS, ...nodes, ...flags], { dir, main, client: PATIENT });
      cleanups.push(() => cluster.killAll());
      return cluster;
    },
    async connect(build: Build, endpoints: string | string[], options?: ConnectOptions): Promise<Client> {
      const client = await build.connect(endpoints, { ...PATIENT, ...options });
      cleanups.push(() => client.close());
      return client;
    },
    traffic(): Traffic {
      const traffic = new Traffic();
      // Not awaited: after a failure, a pending call may end only when its client is closed.
      cleanups.push(() => void traffic.stop());
      return traffic;
    },
  };
  return harness;
}
