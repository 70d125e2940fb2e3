// Shows that the simulator can fail: plants one bug at a time in a copy of the build, and expects a seed to catch it.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';

const SEEDS = 600;

interface Mutant {
  name: string;
  /** Of the simulated table; by default rs. */
  scheme?: string;
  file: string;
  sound: string;
  planted: string;
}

const MUTANTS: Mutant[] = [
  {
    name: 'acknowledge before parity',
    file: 'lib/engine/bucket/dispatcher.js',
    sound: 'this.replyAfter(log.latest, operation, caller, result)',
    planted: 'this.replyAfter(0, operation, caller, result)',
  },
  {
    name: 'no lease check',
    file: 'lib/engine/bucket/data-bucket.js',
    sound: 'this.clock.nowMs() < this.links.leaseEndMs',
    planted: 'true',
  },
  {
    // A parity bucket that is behind is told the missing deltas' numbers and outcomes, but not their changes.
    name: 'no roll-forward',
    file: 'lib/engine/bucket/takeover.js',
    sound: 'copy.column.finishSeeding();\n    for (',
    planted: 'copy.column.finishSeeding();\n    for (const delta of ledger.tail) delta.differences.fill(0);\n    for (',
  },
  {
    name: 'no retry filter',
    file: 'lib/engine/bucket/dispatcher.js',
    sound: '!isRead && this.answerByIdentity(operation, keyHash, caller, wallMs)',
    planted: 'false',
  },
  {
    name: 'obey one coordinator',
    file: 'lib/cluster/decision.js',
    sound: 'backers < needed',
    planted: 'backers < 1',
  },
  {
    name: 'acknowledge before the disk has synced',
    file: 'lib/engine/journal/disk-journal.js',
    sound: 'await this.file.sync();',
    planted: '',
  },
  {
    name: 'switch a split without mirroring writes',
    file: 'lib/engine/bucket/split-source.js',
    sound: 'core.log.participants.add(this);',
    planted: '',
  },
  {
    name: 'split by token without freezing the keys',
    file: 'lib/engine/bucket/token-holder.js',
    sound: 'ownership.frozenChild = child;',
    planted: '',
  },
  {
    name: 'a scan ignores its range after a merge',
    file: 'lib/engine/bucket/scan.js',
    sound: 'return { bucket, level: Math.max(level, ownership.level) };',
    planted: 'return { bucket: number, level: ownership.level };',
  },
  {
    name: 'keep the log of a column that a merge removed',
    file: 'services/parity-bucket/parity-copy.js',
    sound: 'ledger.sequence === 0 || ledger.born === born',
    planted: 'true',
  },
  {
    name: 'remove a replaced copy at once',
    file: 'services/node/set-aside.js',
    sound: 'const worth = worthOf(state, copy);',
    planted: "const worth = 'none';",
  },
  {
    name: 'take a read error for damage',
    file: 'services/node/copies.js',
    sound: '!(error instanceof journal_1.DamagedJournalError)',
    planted: 'false',
  },
  {
    name: 'trust a store that was put back',
    file: 'services/coordinator/store-check.js',
    sound: 'hasPassed = false;',
    planted: 'hasPassed = true;',
  },
  {
    name: 'record groups: updates leave before the disk has them',
    scheme: 'group',
    file: 'lib/schemes/group/bucket/primary/parity-feed.js',
    sound: 'Math.min(core.log.durable, ',
    planted: 'Math.min(core.log.ledger.sequence, ',
  },
  {
    name: 'record groups: read without a lease from the parity file',
    scheme: 'group',
    file: 'lib/schemes/group/bucket/primary/primary-bucket.js',
    sound: 'return this.feed.leaseObstacle();',
    planted: 'return undefined;',
  },
  {
    name: 'record groups: the donor sends updates while it mirrors',
    scheme: 'group',
    file: 'lib/schemes/group/bucket/primary/parity-feed.js',
    sound: 'this.parts.writer.mirror?.takes(update)',
    planted: 'false',
  },
  {
    name: 'buddy trees: a node deletes no tag until it expires',
    scheme: 'ordered',
    file: 'lib/schemes/ordered/bucket/tags.js',
    sound: '!isComplete(tag.senders)',
    planted: 'true',
  },
  {
    name: 'buddy trees: a pass sends no records',
    scheme: 'ordered',
    file: 'lib/schemes/ordered/bucket/passes.js',
    sound: 'connection.differs ? this.deliver(covered) : covered',
    planted: 'covered',
  },
  {
    name: 'buddy trees: a pass leaves out the tombstones',
    scheme: 'ordered',
    file: 'lib/schemes/ordered/bucket/passes.js',
    sound: 'const offeredRecords = ranks.map(',
    planted: 'const offeredRecords = ranks.filter((rank) => records.recordAt(rank).value.length > 0).map(',
  },
];

/** The first failure's report, or undefined if every seed passed. */
function hunt({ name, scheme = 'rs', file, sound, planted }: Mutant): string | undefined {
  const build = join(__dirname, '..', '..');
  const copy = mkdtempSync(join(tmpdir(), 'lhstar-mutant-'));
  try {
    cpSync(build, join(copy, 'dist'), { recursive: true });
    symlinkSync(join(dirname(build), 'node_modules'), join(copy, 'node_modules'));
    const path = join(copy, 'dist', file);
    const parts = readFileSync(path, 'utf8').split(sound);
    if (parts.length !== 2)
      throw new Error(`"${name}" no longer fits ${file}: its place is there ${parts.length - 1} times`);
    writeFileSync(path, parts.join(planted));
    const command = [
      join(copy, 'dist/test/sim/main.js'),
      '--scheme',
      scheme,
      '--seeds',
      String(SEEDS),
      '--first-failure',
    ];
    const { stdout, stderr } = spawnSync(process.execPath, command, { encoding: 'utf8' });
    const failure = /^seed \d+ failed .*/m.exec(stdout)?.[0];
    // A mutant that does not even run shows nothing.
    if (stderr !== '' || /SyntaxError|ReferenceError|TypeError/.test(failure ?? '')) throw new Error(stderr || failure);
    const seed = /\d+/.exec(failure ?? '')?.[0];
    if (
      seed !== undefined &&
      spawnSync(process.execPath, [join(build, 'test/sim/main.js'), '--scheme', scheme, '--seed', seed], {
        stdio: 'ignore',
      }).status !== 0
    ) {
      throw new Error(`seed ${seed} fails without the planted bug too`);
    }
    return failure;
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
}

const wanted = process.argv[2] ?? '';
const results = MUTANTS.filter(({ name }) => name.includes(wanted)).map((mutant) => {
  const failure = hunt(mutant);
  console.log(
    `${mutant.name}: ${failure === undefined ? `NOT CAUGHT in ${SEEDS} seeds` : `caught\n  ${failure.slice(0, 160)}`}`,
  );
  return failure !== undefined;
});
const caught = results.filter(Boolean).length;
console.log(`${caught} passed, ${results.length - caught} failed`);
process.exitCode = caught > 0 && caught === results.length ? 0 : 1;
