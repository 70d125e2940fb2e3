// Writes docs/papers.md and its plots. Fails if a figure is out of its tolerance.
// Usage: node dist/tools/papers/main.js [--short [SECTION...]]
// The short form only checks, at small sizes, and leaves out the slow section `groups` unless it is named.
import { join } from 'node:path';
import { groupsSection } from './groups-section';
import { loadSection } from './load-section';
import { convergenceSection, splitSection, tableOneSection, tableTwoSection } from './messages-section';
import { Page } from './page';
import { costsSection, reliabilitySection } from './parity-section';
import { FULL, type Scale, SHORT } from './scale';
import { votingSection } from './voting-section';

const INTRODUCTION = `# The papers' figures

\`make papers\` repeats the experiments of [the papers](architecture.md) on the shipped code, writes this page, and fails if a figure
is out of its tolerance. The runs are seeded. \`make test-papers\` checks the small ones, and that planted bugs make them fail.

- 61 (62 ± 3) is our figure, and the paper's with the tolerance.
- **16** (9) [16] is a figure in which **we differ from the paper**. It must be within the tolerance of the value in brackets.

A figure with no ± must be exact.

## LH\\*

Except for Figure 6, the shipped client, buckets and growth rule run in one process, with no parity. The rule sees every bucket's last
report: those sent unasked, and the answers to a probe after every 100 inserts. Unlike in a real cluster:

- Each split ends before the next insert, so overflows do not share a split.
- A new client starts from one bucket, and not from the present map.
- The state is changed in place, with no voting, store or placement. Above 64 buckets, the rule's inputs are kept as running sums.
  No real cluster has been run with anything near 32,000 buckets.`;

/** In the order of the page. */
const SECTIONS = {
  split: splitSection,
  build: tableOneSection,
  clients: tableTwoSection,
  convergence: convergenceSection,
  load: loadSection,
  costs: costsSection,
  reliability: reliabilitySection,
  groups: groupsSection,
  voting: votingSection,
} satisfies Record<string, (page: Page, scale: Scale) => Promise<string[]>>;

export type Section = keyof typeof SECTIONS;

async function main([flag, ...named]: string[]): Promise<number> {
  const isShort = flag === '--short';
  if ((flag !== undefined && !isShort) || !named.every((name) => Object.hasOwn(SECTIONS, name))) {
    console.error(`usage: main.js [--short [SECTION...]], of these sections: ${Object.keys(SECTIONS).join(', ')}`);
    return 2;
  }
  const page = new Page(isShort ? undefined : join(__dirname, '..', '..', '..', 'docs'));
  const isUsual = (name: string): boolean => !(isShort && name === 'groups');
  const chosen = Object.entries(SECTIONS).filter(([name]) => (named.length > 0 ? named.includes(name) : isUsual(name)));
  const parts = await Promise.all(chosen.map(([, section]) => section(page, isShort ? SHORT : FULL)));
  page.write([INTRODUCTION, ...parts.flat()]);
  for (const miss of page.misses) console.log(miss);
  console.log(`${page.checked - page.misses.length} passed, ${page.misses.length} failed`);
  return page.checked > 0 && page.misses.length === 0 ? 0 : 1;
}

void main(process.argv.slice(2)).then((code) => {
  process.exitCode = code;
});
