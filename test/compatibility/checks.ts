import type { Client, GetStatusResponse } from '../../client';
import { waitFor } from '../support/wait-for';
import type { Traffic } from './traffic';

export async function waitForHealthy({ admin }: Client): Promise<GetStatusResponse> {
  let status: GetStatusResponse;
  const isHealthy = async (): Promise<boolean> => {
    status = await admin.status();
    return status.healthy && status.nodes.every(({ state }) => state === 'up');
  };
  await waitFor('the cluster to be healthy', isHealthy, { explain: () => status?.problems.join('\n') });
  return status;
}

/** `verify` checks every bucket, and finds nothing. Nobody may be writing. */
export async function expectVerified(client: Client): Promise<void> {
  for (;;) {
    const before = await waitForHealthy(client);
    const findings = [];
    for await (const finding of client.admin.verify()) findings.push(finding);
    // A split may follow the last write a little later, and then the buckets are others.
    if ((await client.admin.status()).version !== before.version) continue;
    expect(findings.filter(({ damaged, error }) => damaged > 0 || error !== '')).toEqual([]);
    return expect(findings).toHaveLength(countBuckets(before));
  }
}

/** A bucket of an ordered table is listed with each of its leaves. */
function countBuckets({ tables }: GetStatusResponse): number {
  const nameOf = ({ kind, group, index }) => (kind === 'leaf' ? index : `${kind} ${group} ${index}`);
  return tables.flatMap(({ buckets }) => [...new Set(buckets.map(nameOf))]).length;
}

/** Stops the traffic. No call has failed, each client reads what was written, and the parity is right. */
export async function expectFlawless(traffic: Traffic, clients: Client[]): Promise<void> {
  await traffic.stop();
  expect(traffic.takeFailures()).toEqual([]);
  await expectVerified(clients[0]);
  for (const client of clients) expect(await traffic.differences(client)).toEqual([]);
}
