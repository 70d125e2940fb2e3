// A table of each scheme. They share four nodes: three for the members of a group, and a spare.
import type { Client, GetStatusResponse } from '../../client';

const BUCKET_RECORDS = 40;

export const ORDERED_TABLE = 'ordered';
export const TABLES = ['default', 'grouped', ORDERED_TABLE];
export const NODE_COUNT = 4;

/** For `up` and the coordinators, which make `default` with the scheme "rs". */
export const SHAPE_FLAGS = ['--group-size=2', `--bucket-records=${BUCKET_RECORDS}`, '--buckets-per-node=256'];

export async function createTables({ admin }: Client): Promise<void> {
  await admin.createTable('grouped', { scheme: 'group', groupSize: 2, bucketRecords: BUCKET_RECORDS });
  await admin.createTable(ORDERED_TABLE, { scheme: 'ordered', bucketRecords: BUCKET_RECORDS });
}

/** Data buckets, or copies of leaves. The number rises with each split. */
export function dataBucketsOf({ tables }: GetStatusResponse, table: string) {
  return tables.find(({ name }) => name === table).buckets.filter(({ kind }) => kind !== 'parity');
}
