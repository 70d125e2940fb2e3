// Writes docs/papers.md and its plots. Fails if a figure is further from the published one than it may be.
import { join } from 'node:path';
import { groupsSection } from './groups-section';
import { loadSection } from './load-section';
import { convergenceSection, tableOneSection, tableTwoSection } from './messages-section';
import { Page } from './page';
import { costsSection, reliabilitySection } from './parity-section';
import { votingSection } from './voting-section';

const INTRODUCTION = `# The papers' figures

\`make papers\` writes this page. The runs are seeded and count messages, so they give the same on any machine. Published
figures are in parentheses. The papers are listed in [architecture](architecture.md).`;

const METHOD = `## LH\\*

The shipped client and data buckets run in one process with no parity, under the coordinator's shipped rules and steps. Three
things differ from a real cluster, to match the paper's simulation or to make it feasible:

- Each split ends before the next insert. In a real cluster inserts go on, and several overflows may share one split.
- A new client starts from one bucket. A real one starts from the present map, and so makes fewer errors.
- The state is changed in place, with no voting, store or placement. A real cluster sends the whole state with each decision,
  and has not been run with anything near 32,000 buckets.

A split counts as the paper's four messages: the collision, the order, the transfer and the report that it is through. The
[further messages](#voting-coordinators) of a real split are left out. What differences remain come from the random keys.`;

async function main(): Promise<void> {
  const page = new Page(join(__dirname, '..', '..', '..', 'docs'));
  const [costs, groups, voting, ...lhStar] = await Promise.all([
    costsSection(page),
    groupsSection(page),
    votingSection(page),
    tableOneSection(page),
    tableTwoSection(page),
    convergenceSection(page),
    loadSection(page),
  ]);
  const parity = ['## LH\\*RS', ...costs, ...reliabilitySection(page)];
  page.write([INTRODUCTION, METHOD, ...lhStar.flat(), ...parity, ...groups, '## Voting coordinators', ...voting]);
  for (const miss of page.misses) console.error(miss);
  process.exitCode = page.misses.length === 0 ? 0 : 1;
}

void main();
