import { fork } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { SCHEMES } from '../../lib/schemes';
import { type Outcome, simulate } from './scenario';

const USAGE = `usage: node dist/test/sim/main.js [--scheme SCHEME] [--seeds COUNT] [--from FIRST] [--workers COUNT] [--first-failure]
       node dist/test/sim/main.js [--scheme SCHEME] --seed SEED     replays one run, with its log`;

function wholeNumber(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new TypeError(`${text} is not a whole number`);
  return Number(text);
}

async function replay(seed: number, scheme: string): Promise<boolean> {
  const { failure, trace, counts } = await simulate(seed, scheme, console.log);
  console.log(counts);
  console.log(`seed ${seed} ${failure === undefined ? 'passed' : `failed ${failure}`}\ntrace ${trace.toString(16)}`);
  return failure === undefined;
}

/** Hands out seeds to processes of its own, one at a time. */
async function runMany(seeds: number[], scheme: string, workers: number, stopAtFailure: boolean): Promise<boolean> {
  const totals = new Map<string, number>();
  const todo = [...seeds];
  let passed = 0;
  let failed = 0;
  const collect = ({ seed, failure, counts }: Outcome): void => {
    for (const [what, amount] of Object.entries(counts)) totals.set(what, (totals.get(what) ?? 0) + amount);
    if (failure === undefined) passed++;
    else {
      failed++;
      console.log(`seed ${seed} failed ${failure.split('\n')[0].slice(0, 400)}`);
      console.log(`  replay it with: node dist/test/sim/main.js --scheme ${scheme} --seed ${seed}`);
      if (stopAtFailure) todo.length = 0;
    }
    if ((passed + failed) % 250 === 0) console.log(`${passed + failed} of ${seeds.length} seeds run`);
  };
  const work = (): Promise<void> =>
    new Promise((resolve) => {
      const worker = fork(__filename, ['--worker', '--scheme', scheme], {
        execArgv: ['--max-semi-space-size=32', '--stack-trace-limit=0', '--single-threaded-gc', '--no-flush-bytecode'],
      });
      let seed: number | undefined;
      const next = (): void => {
        seed = todo.shift();
        if (seed === undefined) worker.disconnect();
        else worker.send(seed);
      };
      worker.on('message', (outcome) => {
        collect(outcome as Outcome);
        next();
      });
      worker.on('exit', () => {
        if (seed !== undefined) collect({ seed, failure: 'by ending its process', trace: 0, counts: {} });
        resolve(todo.length > 0 ? work() : undefined);
      });
      next();
    });
  await Promise.all(Array.from({ length: Math.max(1, workers) }, work));
  for (const [what, amount] of [...totals].sort()) console.log(`${String(amount).padStart(12)}  ${what}`);
  console.log(`${passed} passed, ${failed} failed`);
  return failed === 0;
}

async function main(): Promise<boolean> {
  const { values } = parseArgs({
    options: {
      scheme: { type: 'string', default: 'rs' },
      seed: { type: 'string' },
      seeds: { type: 'string', default: '300' },
      from: { type: 'string', default: '1' },
      workers: { type: 'string', default: String(availableParallelism()) },
      'first-failure': { type: 'boolean', default: false },
      worker: { type: 'boolean', default: false },
    },
  });
  if (!SCHEMES.includes(values.scheme)) throw new TypeError(`there is no scheme ${values.scheme}`);
  if (values.worker) {
    process.on('message', async (seed) => process.send?.(await simulate(Number(seed), values.scheme)));
    return true;
  }
  if (values.seed !== undefined) return replay(wholeNumber(values.seed), values.scheme);
  const first = wholeNumber(values.from);
  const seeds = Array.from({ length: wholeNumber(values.seeds) }, (_, index) => first + index);
  return runMany(seeds, values.scheme, wholeNumber(values.workers), values['first-failure']);
}

main().then(
  (passed) => {
    process.exitCode = passed ? 0 : 1;
  },
  (error) => {
    console.error(`${error.message}\n${USAGE}`);
    process.exitCode = 2;
  },
);
