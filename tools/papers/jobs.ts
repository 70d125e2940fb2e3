// Runs experiments in processes of their own, a core each. A process ends with its job, and frees its buckets.
import { fork } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { loadHashing } from '../../lib/hash';
import { countSplitMessages } from '../../test/sim/split-messages';
import { buildAndSearch, convergence, loadFactors, unequalClients } from './lh-star';
import { schemeCosts, schemeStorage } from './lh-star-g';
import { measureCosts, storageOverhead } from './lh-star-rs';
import { splitCost } from './split-cost';

const EXPERIMENTS = {
  buildAndSearch,
  unequalClients,
  convergence,
  loadFactors,
  splitCost,
  measureCosts,
  storageOverhead,
  schemeCosts,
  schemeStorage,
  countSplitMessages,
};
type Experiments = typeof EXPERIMENTS;

/** A directory that keeps results between runs, for work on the page's text and plots. */
const KEPT = process.env.LHSTAR_PAPERS_CACHE;

const waiting: (() => void)[] = [];
let free = availableParallelism();

export async function run<Name extends keyof Experiments>(
  name: Name,
  ...args: Parameters<Experiments[Name]>
): Promise<Awaited<ReturnType<Experiments[Name]>>> {
  const job = JSON.stringify([name, args]);
  const path = KEPT && join(KEPT, `${job.replace(/\W+/g, '_')}.json`);
  if (path && existsSync(path)) return JSON.parse(readFileSync(path, 'utf8'));
  const result = await runAlone(job);
  if (path) writeFileSync(path, JSON.stringify(result));
  return result;
}

async function runAlone(job: string): Promise<never> {
  if (free-- <= 0) await new Promise<void>((resolve) => waiting.push(resolve));
  const startMs = performance.now();
  try {
    return await new Promise<never>((resolve, reject) => {
      fork(__filename, [job], {
        execArgv: ['--max-old-space-size=6144', '--max-semi-space-size=64', '--single-threaded-gc'],
      })
        .once('message', (result) => resolve(result as never))
        .once('close', () => reject(new Error(`${job} ended without a result`)));
    });
  } finally {
    console.log(`${job}: ${((performance.now() - startMs) / 1000).toFixed(0)} s`);
    free++;
    waiting.shift()?.();
  }
}

async function work(): Promise<void> {
  const [name, args] = JSON.parse(process.argv[2]) as [keyof Experiments, never[]];
  await loadHashing();
  const result = await (EXPERIMENTS[name] as (...args: never[]) => Promise<unknown>)(...args);
  process.send?.(result, () => process.exit());
}

if (require.main === module) void work();
