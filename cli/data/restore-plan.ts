import { isDeepStrictEqual } from 'node:util';
import type { Client } from '../../client';
import { checkTableName } from '../../lib/cluster';
import type { TableOptions } from '../../lib/messages';
import { resolveTableOptions } from '../../lib/schemes';
import { UsageError } from '../context';
import { tableArguments } from '../table-options';
import { statusOf } from './backup';
import type { BackupTable } from './backup-format';

export interface RestoreOptions {
  onlyTable?: string | undefined;
  as?: string | undefined;
  /** The table options on the command line. */
  shape: Partial<TableOptions>;
  replace?: boolean | undefined;
  resume?: boolean | undefined;
  check?: boolean | undefined;
}

/** What to do for one table of the backup. */
export interface TablePlan {
  source: BackupTable;
  name: string;
  /** An empty table is made anew as well: only a new table takes a version floor. */
  action: 'create' | 'recreate' | 'resume';
  options: TableOptions;
  versionFloor: number;
  /** The options are those of the cluster's table, not the backup's. */
  keepsOwnOptions: boolean;
}

export function selectTables(tables: BackupTable[], { onlyTable, as }: RestoreOptions): BackupTable[] {
  const selected = tables.filter(({ name }) => onlyTable === undefined || name === onlyTable);
  const names = tables.map(({ name }) => JSON.stringify(name)).join(', ') || 'none';
  if (onlyTable !== undefined && selected.length === 0) {
    throw new UsageError(`the backup has no table ${JSON.stringify(onlyTable)}; it has ${names}`);
  }
  if (as !== undefined && selected.length !== 1) {
    throw new UsageError(`--as renames one table; choose it with --table (the backup has ${names})`);
  }
  return selected;
}

/** Changes nothing, so every refusal comes before the first table is dropped. */
export async function planRestore(client: Client, tables: BackupTable[], given: RestoreOptions): Promise<TablePlan[]> {
  const present = await client.admin.listTables();
  const status = await client.admin.status();
  const plans: TablePlan[] = [];
  for (const source of tables) {
    const name = given.as ?? source.name;
    checkTableName(name);
    const existing = present.find((table) => table.name === name);
    const own = existing && resolveTableOptions(existing.options);
    const lastVersion = existing ? statusOf(name, status).lastVersion : 0;
    const inUse = existing !== undefined && !given.replace && (await hasRecords(client, name));
    if (inUse) checkResumable(name, lastVersion >= source.lastVersion, given);
    // Somebody chose options that are not the defaults, and chose them for this cluster.
    const keepsOwn = own !== undefined && (inUse || !isDeepStrictEqual(own, resolveTableOptions()));
    const options = reshaped(keepsOwn ? own : source.options, given.shape);
    if (inUse && !isDeepStrictEqual(options, own)) {
      throw new UsageError(`--resume cannot change the options of table "${name}"; use --replace`);
    }
    plans.push({
      source,
      name,
      action: inUse ? 'resume' : existing ? 'recreate' : 'create',
      options,
      versionFloor: Math.max(source.lastVersion, lastVersion),
      keepsOwnOptions: keepsOwn && !isDeepStrictEqual(options, reshaped(source.options, given.shape)),
    });
  }
  return plans;
}

function checkResumable(name: string, hasVersionFloor: boolean, { resume }: RestoreOptions): void {
  if (!resume) {
    throw new UsageError(
      `table "${name}" already has records; pass --replace to drop them, --as NAME to restore beside them, ` +
        'or --resume to finish a restore of this backup that failed',
    );
  }
  if (!hasVersionFloor) {
    throw new UsageError(`table "${name}" does not come from this backup, so there is nothing to resume`);
  }
}

/** By a scan: the status leaves out the records of a bucket that does not answer. */
async function hasRecords(client: Client, name: string): Promise<boolean> {
  for await (const _record of client.table(name).scan({ keysOnly: true })) return true;
  return false;
}

function reshaped(base: TableOptions, shape: Partial<TableOptions>): TableOptions {
  const resized = shape.bucketRecords !== undefined || shape.bucketCapacityBytes !== undefined;
  const isRecontrolled = shape.splitControl !== undefined && shape.splitControl !== base.splitControl;
  // What went with the old choice would contradict the new one.
  const { bucketRecords, bucketCapacityBytes } = base;
  const kept = (shape.scheme ?? base.scheme) === base.scheme ? base : { bucketRecords, bucketCapacityBytes };
  return resolveTableOptions({
    ...kept,
    ...(resized && { bucketRecords: 0, bucketCapacityBytes: 0 }),
    ...((shape.parityGrowth ?? shape.reliabilityTarget) !== undefined && { parityGrowth: '', reliabilityTarget: 0 }),
    ...(isRecontrolled && { merge: undefined, presplit: false, concurrentSplits: 0 }),
    ...(isRecontrolled && { tokenStrategy: '', maxCascade: 0, reserveBuckets: 0 }),
    ...shape,
  });
}

export function asFlags(options: TableOptions): string {
  return tableArguments(options).join(' ');
}
