// Follows the tutorial on a cluster with the defaults of `make run`, and compares what it prints with the page.
import { startCluster } from '../support/cluster';
import { isRunnableShell, isTypeScript } from './markdown';
import { blocksIn, Workspace } from './workspace';

const BLOCKS = blocksIn('docs/tutorial.md').filter((block) => isTypeScript(block) || isRunnableShell(block));

let cluster;
let workspace;

beforeAll(async () => {
  workspace = new Workspace();
  cluster = await startCluster();
});
afterAll(async () => {
  await cluster?.stop();
  workspace.remove();
});

test.each(BLOCKS)('$heading: the block at line $line works', async (block) => {
  await cluster.waitForHealthy();
  if (isTypeScript(block)) await workspace.checkTypeScript(block, cluster.endpoint);
  else await workspace.checkShell(block, cluster.endpoint);
});

test('the table has split, and a bucket has been rebuilt, as the page says', async () => {
  const { splits, recoveries } = await cluster.waitForHealthy();
  expect(splits).toBeGreaterThan(0);
  expect(recoveries).toBeGreaterThan(0);
});
