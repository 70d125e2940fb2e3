// Records of the shapes that the writers do not make. They are written once, and then compared field by field.
import { createHash } from 'node:crypto';
import type { Client, KeyValueRecord, Table } from '../../client';
import { waitFor } from '../support/wait-for';
import { TABLES } from './tables';

export const SAMPLE_PREFIX = 'sample/';

const LARGE_BYTES = 300_000;
/** Enough for a journal to outgrow its bucket, and start a checkpoint. */
const OVERWRITES = 12;

export async function writeSamples(client: Client): Promise<void> {
  await Promise.all(TABLES.map((name) => writeSamplesTo(client.table(name))));
}

async function writeSamplesTo(table: Table): Promise<void> {
  await table.put(`${SAMPLE_PREFIX}expired`, 'gone', { ttlMs: 1 });
  await table.put(`${SAMPLE_PREFIX}expiring`, 'in a week', { ttlMs: 7 * 86_400_000 });
  await table.put(`${SAMPLE_PREFIX}empty`, '');
  await table.put(Buffer.from(`${SAMPLE_PREFIX}\x00\xff\x80`, 'latin1'), Buffer.from([0, 255, 0, 0]));
  await table.put(SAMPLE_PREFIX.padEnd(4096, 'k'), 'under the longest key');
  for (let round = 1; round <= OVERWRITES; round++) {
    await table.put(`${SAMPLE_PREFIX}large`, Buffer.alloc(LARGE_BYTES, `round ${round} `));
  }
  await waitFor('a record to expire', async () => (await table.get(`${SAMPLE_PREFIX}expired`)) === undefined);
}

/** Every table's options, and a line for each record, with its version and expiry. */
export async function contentsOf(client: Client, prefix = '') {
  const contents = {};
  for (const { name, options } of await client.admin.listTables()) {
    const records: string[] = [];
    for await (const record of client.table(name).scan({ prefix })) records.push(lineFor(record));
    expect(records).not.toEqual([]);
    contents[name] = { options, records: records.sort() };
  }
  return contents;
}

function lineFor({ key, value, version, expiresAtMs }: KeyValueRecord): string {
  const digest = createHash('sha256').update(value).digest('hex').slice(0, 16);
  return `${JSON.stringify(key.toString('latin1'))} value ${digest} version ${version} expiry ${expiresAtMs}`;
}
