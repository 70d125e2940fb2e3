// Sapiecha and Łukawski, §5.
import { Fault } from '../../lib/messages';
import { run } from './jobs';
import { type Page, table } from './page';

/** In the paper's model, a bucket's worth of inserts takes two messages each, and its split one more each. */
const DATA_MESSAGES_PER_RECORD = 3;
const CAPACITIES = [1024, 2048, 4096, 8192, 16_384, 32_768, 65_536, 131_072, 262_144, 524_288];

export async function votingSection(page: Page): Promise<string[]> {
  const cases = [
    { name: 'One coordinator', published: 3, counting: run('countSplitMessages', 1) },
    { name: 'Two agree (JCT)', published: 7, counting: run('countSplitMessages', 3) },
    {
      name: 'One is wrong once, and the pair compares again',
      counting: run('countSplitMessages', 3, Fault.WRONG_ONCE),
    },
    {
      name: 'One stays wrong (TMR), and is replaced',
      published: 10,
      counting: run('countSplitMessages', 3, Fault.WRONG),
    },
  ];
  const counts = await Promise.all(cases.map(({ counting }) => counting));
  const totals = counts.map(({ reports, votes, commands }) => reports + votes + commands);
  const overhead = (messages: number, alone: number): [number, number][] =>
    CAPACITIES.map((capacity) => [
      capacity,
      (100 * (messages - alone)) / (DATA_MESSAGES_PER_RECORD * capacity + alone),
    ]);
  const rows = counts.map(({ decisions, reports, votes, commands }, position) => {
    const { name, published = '' } = cases[position];
    return [name, decisions, reports, votes, commands, totals[position], published];
  });
  return [
    "These are the messages for one split between the replicas and the splitting bucket's node, in the simulator.",
    table(['', 'Decisions', 'Reports', 'Vote messages', 'Commands', 'Total', 'The paper'], rows),
    'The paper counts one decision for a split. Here it takes three (start, switch and finish), because the bucket serves meanwhile. Reports go to all three replicas, so that the third can vote at once. Every other node also gets each decision, and reports that it has it. Probes (four a second from each replica to each node) and the store are not counted.',
    page.plot('voting', {
      title: "Messages added by voting, as a share of all in the paper's model",
      xName: 'Bucket capacity in records',
      yName: 'Percent',
      lines: {
        'JCT, lhstar': overhead(totals[1], totals[0]),
        'TMR, lhstar': overhead(totals[3], totals[0]),
        'JCT, the paper': overhead(7, 3),
        'TMR, the paper': overhead(10, 3),
      },
    }),
  ];
}
