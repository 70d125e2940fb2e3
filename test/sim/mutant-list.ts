// The bugs that mutants.ts plants. test/unit/mutants.test.ts fails when a change to the source has moved one's place.

import type { Section } from '../../tools/papers/main';
import type { DirectedRun } from './directed-runs';

export interface Mutant {
  name: string;
  /** Of the simulated table; by default rs. */
  scheme?: string;
  /** Takes the place of the seeds, for a bug that shows only at a rare moment. */
  run?: DirectedRun;
  /** Takes their place for a bug that gives right answers at the wrong cost: the papers' figures that must show it. */
  figures?: Section;
  /** It is caught within seconds, so CI plants it. */
  quick?: true;
  /** A TypeScript file, from the top of the repository. */
  file: string;
  /** Text that the file has exactly once. */
  sound: string;
  /** What takes its place. It must parse, but its types are not checked. */
  planted: string;
}

export const MUTANTS: Mutant[] = [
  {
    name: 'papers: an adjusted image is one bucket short',
    figures: 'clients',
    quick: true,
    file: 'lib/addressing/index.ts',
    sound: 'addressAt(bucket, level - 1, initial) + 1;',
    planted: 'addressAt(bucket, level - 1, initial);',
  },
  {
    name: 'papers: a full bucket asks for splits without a new collision',
    figures: 'load',
    quick: true,
    file: 'lib/cluster/growth.ts',
    sound: '(hasCollided && estimateLoad(',
    planted: '(estimateLoad(',
  },
  {
    name: 'papers: the load is estimated as if no bucket had split in this round',
    figures: 'load',
    file: 'lib/cluster/growth.ts',
    sound: 'estimateLoad(load, trueLevelOf(table, bucket),',
    planted: 'estimateLoad(load, table.level,',
  },
  {
    name: 'acknowledge before parity',
    file: 'lib/engine/hashing/dispatcher.ts',
    sound: 'this.replyAfter(log.latest, request, result, replier)',
    planted: 'this.replyAfter(0, request, result, replier)',
  },
  {
    name: 'no lease check',
    file: 'lib/engine/hashing/hash-bucket.ts',
    sound: 'this.clock.nowMs() < this.links.leaseEndMs',
    planted: 'true',
  },
  {
    // A parity bucket that is behind is told the missing deltas' numbers and outcomes, but not their changes.
    name: 'no roll-forward',
    file: 'lib/schemes/rs/bucket/column-bucket.ts',
    sound: 'let pauseAt =',
    planted: 'for (const delta of ledger.tail) delta.differences.fill(0);\nlet pauseAt =',
  },
  {
    name: 'no retry filter',
    file: 'lib/engine/hashing/dispatcher.ts',
    sound: '!isRead && this.answerByIdentity(request, wallMs)',
    planted: 'false',
  },
  {
    name: 'obey one coordinator',
    file: 'lib/cluster/decision.ts',
    sound: 'backers < needed',
    planted: 'backers < 1',
  },
  {
    name: 'acknowledge before the disk has synced',
    file: 'lib/engine/journal/disk-journal.ts',
    sound: 'await this.file.sync();',
    planted: '',
  },
  {
    name: 'switch a split without mirroring writes',
    file: 'lib/engine/splitting/split-source.ts',
    sound: 'bucket.log.waitFor(this);',
    planted: '',
  },
  {
    name: 'split by token without freezing the keys',
    file: 'lib/engine/splitting/token-splitter.ts',
    sound: 'if (isHandedOver) ownership.freeze(child);',
    planted: '',
  },
  {
    name: 'a scan ignores its range after a merge',
    file: 'lib/engine/hashing/scan.ts',
    sound: 'return { bucket, level: Math.max(level, ownership.level) };',
    planted: 'return { bucket: number, level: ownership.level };',
  },
  {
    name: 'keep the log of a column that a merge removed',
    file: 'services/parity-bucket/parity-copy.ts',
    sound: 'ledger.sequence === 0 || ledger.born === born',
    planted: 'true',
  },
  {
    name: 'remove a replaced copy at once',
    file: 'services/node/set-aside.ts',
    sound: 'const worth = worthOf(state, copy);',
    planted: "const worth = 'none';",
  },
  {
    name: 'take a read error for damage',
    file: 'services/node/copies.ts',
    sound: '!(error instanceof DamagedJournalError)',
    planted: 'false',
  },
  {
    name: 'trust a store that was put back',
    run: 'an old store and silent nodes',
    quick: true,
    file: 'services/coordinator/store-check.ts',
    sound: 'hasPassed = false;',
    planted: 'hasPassed = true;',
  },
  {
    name: 'record groups: updates leave before the disk has them',
    run: 'a slow disk',
    quick: true,
    file: 'lib/schemes/group/bucket/primary/update-queue.ts',
    sound: 'Math.min(bucket.log.durable, ',
    planted: 'Math.min(bucket.log.ledger.sequence, ',
  },
  {
    name: 'record groups: read without a lease from the parity file',
    run: 'a bucket that is cut off',
    file: 'lib/schemes/group/bucket/primary/primary-bucket.ts',
    sound: 'this.updates.leaseObstacle()',
    planted: 'undefined',
  },
  {
    name: 'record groups: the donor sends updates while it mirrors',
    run: 'a split that waits for its switch',
    file: 'lib/schemes/group/bucket/primary/update-queue.ts',
    sound: 'this.bucket.resizing.source?.takes(update)',
    planted: 'false',
  },
  {
    name: 'buddy trees: a node deletes no tag until it expires',
    scheme: 'ordered',
    file: 'lib/schemes/ordered/bucket/tags.ts',
    sound: '!isComplete(tag.senders)',
    planted: 'true',
  },
  {
    name: 'buddy trees: a pass sends no records',
    scheme: 'ordered',
    file: 'lib/schemes/ordered/bucket/passes.ts',
    sound: 'connection.differs ? this.deliver(covered) : covered',
    planted: 'covered',
  },
  {
    name: 'buddy trees: a pass leaves out the tombstones',
    scheme: 'ordered',
    file: 'lib/schemes/ordered/bucket/passes.ts',
    sound: 'const offeredRecords = ranks.map(',
    planted: 'const offeredRecords = ranks.filter((rank) => records.recordAt(rank).value.length > 0).map(',
  },
  {
    name: 'merging leaves: a keeper serves a half before its last writes have come',
    run: 'a merge with late writes',
    file: 'lib/schemes/ordered/bucket/merging.ts',
    sound: '!hasHeard && witnesses.length > 0',
    planted: 'false',
  },
  {
    name: 'merging leaves: the retiring bucket is not waited for',
    run: 'a write that only a retiring bucket has',
    file: 'lib/schemes/ordered/bucket/merging.ts',
    sound: 'isDown || this.hasSteppedDown(merge, child)',
    planted: 'true',
  },
  {
    name: 'merging leaves: a keeper is sent nothing of what the other half had',
    scheme: 'ordered',
    file: 'lib/schemes/ordered/bucket/passes.ts',
    sound: 'shared(bucket.holding.kept)',
    planted: 'shared(bucket.holding.merge ? { from: Buffer.alloc(1), to: Buffer.alloc(1) } : bucket.holding.kept)',
  },
];
