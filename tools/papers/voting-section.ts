// Sapiecha and Łukawski, §5.
import { Fault } from '../../lib/messages';
import { run } from './jobs';
import { exactly, type Page } from './page';

/** In the paper's model, a bucket's worth of inserts takes two messages each, and its split one more each. */
const DATA_MESSAGES_PER_RECORD = 3;
const CAPACITIES = [1024, 2048, 4096, 8192, 16_384, 32_768, 65_536, 131_072, 262_144, 524_288];

/** Three that the node has obeyed a decision, and three of the parent. */
const REPORTS_A_REPLICA = 6;

const CASES = [
  {
    name: 'One coordinator',
    replicas: 1,
    published: { reports: 2, votes: 0, commands: 1 },
    expected: { votes: 0, commands: 3 },
    reason:
      "Three decisions for the paper's one, each of which the node reports, and the parent's three reports of Figure 6",
  },
  {
    name: 'Two agree (JCT)',
    replicas: 3,
    published: { reports: 4, votes: 2, commands: 1 },
    expected: { votes: 6, commands: 3 },
    reason:
      'Each decision takes a request for a vote and its answer. Reports go to all three replicas, so that the third can vote at once',
  },
  {
    name: 'One stays wrong (TMR)',
    replicas: 3,
    fault: Fault.WRONG,
    published: { reports: 6, votes: 3, commands: 1 },
    expected: { votes: 14, commands: 4 },
    reason:
      'The pair compares three times before the third is asked, and a fourth decision replaces the wrong replica. That is seven exchanges. One more or fewer is allowed, since the replacement races with the split',
  },
];

export async function votingSection(page: Page): Promise<string[]> {
  const counts = await Promise.all(
    CASES.map(({ replicas, fault }) =>
      fault ? run('countSplitMessages', replicas, fault) : run('countSplitMessages', replicas),
    ),
  );
  const totals = counts.map(({ reports, votes, commands }) => reports + votes + commands);
  const overhead = (messages: number, alone: number): [number, number][] =>
    CAPACITIES.map((capacity) => [
      capacity,
      (100 * (messages - alone)) / (DATA_MESSAGES_PER_RECORD * capacity + alone),
    ]);
  const rows = counts.map(({ reports, votes, commands }, position) => {
    const { name, replicas, fault, published, expected, reason } = CASES[position];
    const cells = [
      { ours: reports, published: published.reports, expected: REPORTS_A_REPLICA * replicas, tolerance: replicas },
      { ours: votes, published: published.votes, expected: expected.votes || undefined, tolerance: fault ? 2 : 0 },
      exactly(commands, published.commands, expected.commands),
    ];
    return { name, cells, reason };
  });
  return [
    '## Voting coordinators',
    `One split's messages between the replicas and the parent's node. **They come to ${totals.join(', ')}, where the paper has 3, 7, 10.** Other nodes, probes and the store are not counted.`,
    page.compare('Voting', ['Reports', 'Vote messages', 'Decisions sent'], rows),
    page.plot('voting', {
      title: "Messages added by voting, as a share of all in the paper's model",
      xName: 'Bucket capacity in records',
      yName: 'Percent',
      lines: {
        'JCT, lhstar': overhead(totals[1], totals[0]),
        'TMR, lhstar': overhead(totals[2], totals[0]),
        'JCT, the paper': overhead(7, 3),
        'TMR, the paper': overhead(10, 3),
      },
    }),
  ];
}
