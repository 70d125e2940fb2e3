import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join, relative } from 'node:path';
import type { Table } from '../../client';

export type Records = Map<string, Buffer>;

const MAX_FILES = 8000;
const MAX_FILE_BYTES = 64 * 1024;
const IN_FLIGHT = 64;

/** The first of the small files under a directory, by path. The limits keep the demo short on a small machine. */
export function readFiles(directory: string): Records {
  const paths = readdirSync(directory, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name))
    .filter((path) => statSync(path).size <= MAX_FILE_BYTES)
    .sort()
    .slice(0, MAX_FILES);
  return new Map(paths.map((path) => [relative(directory, path), readFileSync(path)]));
}

export function bytesOf(records: Records): number {
  return [...records.values()].reduce((sum, value) => sum + value.length, 0);
}

export async function forEachRecord(
  records: Records,
  action: (key: string, value: Buffer) => Promise<unknown>,
): Promise<void> {
  const entries = records.entries();
  const lane = async (): Promise<void> => {
    for (const [key, value] of entries) await action(key, value);
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, lane));
}

/** Reads each key, and describes those that are not as expected. */
export async function compareByKey(table: Table, expected: Records): Promise<string[]> {
  const differences: string[] = [];
  await forEachRecord(expected, async (key, value) => {
    differences.push(...differenceOf(key, value, await table.get(key)));
  });
  return differences;
}

/** Also finds records that should not be there, or that are there twice. */
export async function compareByScan(table: Table, expected: Records): Promise<string[]> {
  const unseen = new Map(expected);
  const differences: string[] = [];
  for await (const record of table.scan()) {
    const key = record.key.toString();
    differences.push(...differenceOf(key, unseen.get(key), record.value));
    unseen.delete(key);
  }
  return [...differences, ...[...unseen].flatMap(([key, value]) => differenceOf(key, value, undefined))];
}

function differenceOf(key: string, expected: Buffer | undefined, found: Buffer | undefined): string[] {
  if (expected === undefined) return [`${key} should not be there`];
  if (found === undefined) return [`${key} is missing`];
  if (found.length !== expected.length) return [`${key} has ${found.length} bytes, not ${expected.length}`];
  return found.equals(expected) ? [] : [`${key} differs at byte ${found.findIndex((it, at) => it !== expected[at])}`];
}
