// Shows that the import check can fail: breaks each rule of .dependency-cruiser.js in a scratch tree.
const { mkdirSync, mkdtempSync, rmSync, writeFileSync } = require('node:fs');
const { tmpdir } = require('node:os');
const { dirname, join } = require('node:path');
const { forbidden, options } = require('../../.dependency-cruiser');

/** Each file, with the one thing that it imports. */
const OFFENDERS = {
  'lib/egg.ts': './hen',
  'lib/hen.ts': './egg',
  'lib/upward.ts': '../client/upward',
  'client/upward.ts': '../services/one/upward',
  'services/one/upward.ts': '../../cli/simulating',
  'cli/simulating.ts': '../test/sim/main',
  'test/sim/main.ts': 'node:path',
  'services/two/prying.ts': '../one/reading',
  'services/one/reading.ts': 'node:fs/promises',
  'client/choosing.ts': '../lib/schemes/one/borrowing',
  'lib/schemes/index.ts': './one/borrowing',
  'lib/schemes/one/borrowing.ts': '../two/options',
  'lib/schemes/two/options.ts': 'node:path',
};

async function main() {
  const { cruise } = await import('dependency-cruiser');
  const scratch = mkdtempSync(join(tmpdir(), 'lhstar-imports-'));
  try {
    for (const [path, target] of Object.entries(OFFENDERS)) {
      mkdirSync(dirname(join(scratch, path)), { recursive: true });
      writeFileSync(join(scratch, path), `import type { Thing } from '${target}';\nexport type Thing2 = Thing;\n`);
    }
    process.chdir(scratch);
    const { output } = await cruise(Object.keys(OFFENDERS), { ...options, validate: true, ruleSet: { forbidden } });
    const broken = output.summary.violations.filter(({ rule }) => rule.severity === 'error');
    const silent = forbidden.map(({ name }) => name).filter((name) => !broken.some(({ rule }) => rule.name === name));
    if (silent.length > 0) throw new Error(`these import rules caught nothing: ${silent.join(', ')}`);
    console.log(`each of the ${forbidden.length} import rules catches an offender`);
  } finally {
    process.chdir(__dirname);
    rmSync(scratch, { recursive: true });
  }
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});
