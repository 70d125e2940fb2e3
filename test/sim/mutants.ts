// Shows that the simulator and the papers' checks can fail: plants one bug at a time in the source, compiles that file into
// a copy of the build, and expects a seed, a directed run or a figure to catch it.
// An argument picks the mutants whose names contain it, and --quick those that CI plants.
import { type SpawnSyncReturns, spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { MUTANTS, type Mutant } from './mutant-list';
import { compileMutant } from './planting';

const SEEDS = 600;
const FAILURE = /^(?:seed (\d+) failed|the run with .* failed|.* is out of tolerance).*/m;
const wanted = process.argv[2] ?? '';
/** CI makes the same runs without the bugs anyway, so they are not repeated. */
const isQuick = wanted === '--quick';
const ROOT = join(__dirname, '..', '..', '..');

/** Checks the mutant's figures or makes its directed run. If it has neither, runs the seeds that `flags` name. */
function simulate(root: string, { scheme = 'rs', run, figures }: Mutant, ...flags: string[]): SpawnSyncReturns<string> {
  const node = (program: string, ...args: string[]) =>
    spawnSync(process.execPath, [join(root, 'dist', program), ...args], { encoding: 'utf8' });
  if (figures !== undefined) return node('tools/papers/main.js', '--short', figures);
  if (run !== undefined) return node('test/sim/directed-runs.js', run);
  return node('test/sim/main.js', '--scheme', scheme, ...flags);
}

/** The first failure's report, or undefined if every seed passed. */
function hunt(mutant: Mutant): string | undefined {
  const copy = mkdtempSync(join(tmpdir(), 'lhstar-mutant-'));
  try {
    cpSync(join(ROOT, 'dist'), join(copy, 'dist'), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
    writeFileSync(join(copy, 'dist', mutant.file.replace(/\.ts$/, '.js')), compileMutant(mutant, ROOT));
    const { stdout, stderr } = simulate(copy, mutant, '--seeds', `${SEEDS}`, '--first-failure');
    const [failure, seed = '1'] = FAILURE.exec(stdout) ?? [];
    // A mutant that does not even run shows nothing.
    if (stderr !== '' || /SyntaxError|ReferenceError|TypeError/.test(failure ?? '')) throw new Error(stderr || failure);
    if (failure !== undefined && !isQuick && simulate(ROOT, mutant, '--from', seed, '--seeds', '1').status !== 0) {
      throw new Error(`this fails without the planted bug too: ${failure}`);
    }
    return failure;
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
}

const chosen = MUTANTS.filter(({ name, quick }) => (isQuick ? quick : name.includes(wanted)));
const results = chosen.map((mutant) => {
  const failure = hunt(mutant);
  console.log(`${mutant.name}: ${failure === undefined ? 'NOT CAUGHT' : `caught\n  ${failure.slice(0, 160)}`}`);
  return failure !== undefined;
});
const caught = results.filter(Boolean).length;
console.log(`${caught} passed, ${results.length - caught} failed`);
process.exitCode = caught > 0 && caught === results.length ? 0 : 1;
