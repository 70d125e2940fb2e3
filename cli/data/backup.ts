import type { Client } from '../../client';
import { noSuchTable, required } from '../../lib/errors';
import type { GetStatusResponse, TableDescription, TableStatus } from '../../lib/messages';
import { UsageError } from '../context';
import { counted } from '../output';
import { addToContents, type BackupEntry, emptyContents, encodeBackup, inFrames } from './backup-format';
import { STANDARD_STREAM, writeOutput } from './files';
import type { Job, Summary } from './job';
import { withAccount } from './wording';

/** A bucket in these states cannot tell its last version. */
const SILENT_STATES = ['degraded', 'unavailable', 'lost'];

/** Backs up every table, or just `onlyTable`. */
export async function backUp(path: string, onlyTable: string | undefined, job: Job): Promise<Summary> {
  const toStandardError = path === STANDARD_STREAM;
  if (toStandardError && process.stdout.isTTY) throw new UsageError('a backup is binary; name a file, or pipe it');
  const contents = emptyContents();
  async function* tallied(entries: AsyncIterable<BackupEntry>): AsyncGenerator<BackupEntry> {
    for await (const entry of entries) {
      job.signal.throwIfAborted();
      addToContents(contents, entry);
      yield entry;
    }
  }
  try {
    await job.withClient((client) => writeOutput(path, encodeBackup(tallied(readCluster(client, onlyTable, job)))));
  } catch (error) {
    throw withAccount(error, 'The backup was not made.');
  }
  const text = `Backed up ${describeTables(contents.tables)} to ${toStandardError ? 'standard output' : path}.`;
  return { json: { file: path, ...contents }, text, toStandardError };
}

export function describeTables(tables: { records: number }[]): string {
  const records = tables.reduce((sum, table) => sum + table.records, 0);
  return `${counted(records, 'record')} in ${counted(tables.length, 'table')}`;
}

async function* readCluster(client: Client, onlyTable: string | undefined, job: Job): AsyncGenerator<BackupEntry> {
  const wanted = ({ name }: { name: string }): boolean => onlyTable === undefined || name === onlyTable;
  const tables = (await client.admin.listTables()).filter(wanted);
  if (onlyTable !== undefined && tables.length === 0) throw noSuchTable(onlyTable);
  const status = await client.admin.status();
  const expectedRecords = status.tables.filter(wanted).reduce((sum, table) => sum + table.records, 0);
  job.progress.start('Backing up', 'records', expectedRecords);
  yield { kind: 'start', clusterId: status.clusterId, startedAtMs: Date.now() };
  for (const table of tables) yield* readTable(client, table, job);
  yield { kind: 'end', finishedAtMs: Date.now() };
}

async function* readTable(client: Client, { name, options }: TableDescription, job: Job): AsyncGenerator<BackupEntry> {
  yield { kind: 'table', name, options: required(options, 'options') };
  let records = 0;
  let highestSeen = 0;
  for await (const batch of inFrames(client.table(name).scan({ signal: job.signal }))) {
    yield { kind: 'records', records: batch };
    records += batch.length;
    for (const { version } of batch) highestSeen = Math.max(highestSeen, version);
    job.progress.advance(batch.length);
  }
  // Read after the scan, so that it also covers keys that were written and deleted meanwhile.
  const { buckets, lastVersion } = statusOf(name, await client.admin.status());
  if (buckets.some(({ kind, state }) => kind === 'data' && SILENT_STATES.includes(state))) {
    job.note(
      `a bucket of table "${name}" did not answer at the end; after a restore, a deleted key may reuse a version`,
    );
  }
  yield { kind: 'tableEnd', records, lastVersion: Math.max(highestSeen, lastVersion) };
}

export function statusOf(name: string, status: GetStatusResponse): TableStatus {
  const table = status.tables.find((each) => each.name === name);
  if (!table) throw noSuchTable(name);
  return table;
}
