import { setTimeout as sleep } from 'node:timers/promises';
import { Client } from '../../client/client';
import { hasCode, messageOf, StatusCode, unavailable } from '../../lib/errors';
import type { TableOptions } from '../../lib/messages';
import { createClientRuntime } from '../../lib/runtime/system/client';
import type { Credentials } from '../../lib/transport/tls';
import { warn } from '../output';
import { describeOptions } from '../tables';

/** A first group can take forty processes, on a small machine. */
const NEW_CLUSTER_WAIT_MS = 120_000;
const RESTART_WAIT_MS = 20_000;
const ATTEMPT_MS = 2000;
const PAUSE_MS = 50;

/** The supervisor has no token: it asks as one of the cluster's own processes. */
interface Endpoint {
  address: string;
  identity: Credentials | undefined;
}

/**
 * Waits until the table `default` answers a read. A restarted cluster that does not get there is reported
 * and left running, since the operator needs it to see what is wrong and to accept a loss.
 */
export async function waitUntilReady(
  endpoint: Endpoint,
  restarted: boolean,
  given: Partial<TableOptions>,
): Promise<void> {
  const obstacle = await waitForRead(endpoint, restarted);
  if (obstacle === undefined) {
    if (restarted) await reportIgnoredOptions(endpoint, given);
    return;
  }
  const problems = await ask(endpoint, async ({ admin }) => (await admin.status()).problems).catch(() => []);
  if (!restarted) throw unavailable(['the cluster did not start', obstacle, ...problems].join('; '));
  warn(`the table default does not answer yet: ${obstacle}`);
  for (const problem of problems) warn(problem);
}

/** Returns why the last read failed, if none succeeded in time. */
async function waitForRead(endpoint: Endpoint, restarted: boolean): Promise<string | undefined> {
  const deadlineMs = performance.now() + (restarted ? RESTART_WAIT_MS : NEW_CLUSTER_WAIT_MS);
  for (;;) {
    try {
      await ask(endpoint, (client) => client.table('default').get('ready'), ATTEMPT_MS);
      return undefined;
    } catch (error) {
      // The table may have been dropped.
      if (restarted && hasCode(error, StatusCode.NOT_FOUND)) return undefined;
      if (hasCode(error, StatusCode.DATA_LOSS) || performance.now() >= deadlineMs) return messageOf(error);
    }
    await sleep(PAUSE_MS);
  }
}

async function reportIgnoredOptions(endpoint: Endpoint, given: Partial<TableOptions>): Promise<void> {
  if (Object.keys(given).length === 0) return;
  const tables = await ask(endpoint, ({ admin }) => admin.listTables()).catch(() => []);
  const actual = tables.find(({ name }) => name === 'default')?.options;
  if (actual && Object.entries(given).some(([name, value]) => actual[name as keyof TableOptions] !== value)) {
    warn(`table options shape a new cluster only; the table default stays ${describeOptions(actual)}`);
  }
}

async function ask<T>(endpoint: Endpoint, question: (client: Client) => Promise<T>, timeoutMs?: number): Promise<T> {
  const runtime = createClientRuntime(endpoint.identity);
  try {
    return await question(await Client.open(runtime, [endpoint.address], { direct: false, timeoutMs }, runtime.close));
  } finally {
    runtime.close();
  }
}
