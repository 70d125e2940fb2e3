import type { Client } from '../../client';
import type { Record as StoredRecord } from '../../lib/messages';
import { counted } from '../output';
import { describeTables } from './backup';
import { type BackupContents, checkBackup, decodeBackup } from './backup-format';
import { damagedBackup, type ReadAt } from './backup-frames';
import { writeInBatches } from './batch-writer';
import { openSeekable, type SeekableInput } from './files';
import { Headroom } from './headroom';
import type { Job, Summary } from './job';
import { asFlags, planRestore, type RestoreOptions, selectTables, type TablePlan } from './restore-plan';
import { withAccount } from './wording';

interface Target extends TablePlan {
  /** Records that the cluster took. */
  written: number;
  /** Records whose key was in the table already. */
  present: number;
  /** Records whose time had run out. The cluster's clock decides, so they are sent all the same. */
  expired: number;
}

/** Reads the backup twice: once to check all of it, and only then to write. */
export async function restoreBackup(path: string, options: RestoreOptions, job: Job): Promise<Summary> {
  let input: SeekableInput | undefined;
  let account = (): string => 'Nothing was written.';
  try {
    const file = await openSeekable(path, job.signal);
    input = file;
    const contents = await checkBackup(withProgress(file, 'Checking', job));
    const tables = selectTables(contents.tables, options);
    if (options.check) return describeBackup(path, { ...contents, tables });
    return await job.withClient(async (client) => {
      const plans = await planRestore(client, tables, options);
      const changes: string[] = [];
      account = () => `${changes.join('') || 'Nothing was written. '}Run the same command again.`;
      for (const plan of plans) await prepareTable(client, plan, changes, job);
      const targets = plans.map((plan) => ({ ...plan, written: 0, present: 0, expired: 0 }));
      account = () => describeUnfinished(targets);
      await Headroom.during(client.admin, job, async (headroom) => {
        for (const { name, source } of plans) await headroom.make(name, source);
        const records = readTargets(withProgress(file, 'Restoring', job), contents, targets);
        await writeInBatches(records, (batch) => writeBatch(client, batch));
      });
      return summarize(path, targets, job);
    });
  } catch (error) {
    throw options.check ? error : withAccount(error, account());
  } finally {
    await input?.close();
  }
}

function withProgress(input: SeekableInput, label: string, job: Job): ReadAt {
  job.progress.start(label, 'bytes', input.sizeBytes);
  return async (offset, length) => {
    const bytes = await input.readAt(offset, length);
    job.progress.advance(bytes.length);
    return bytes;
  };
}

/** Before each step, the last of `changes` says what state the table would be in if that step failed. */
async function prepareTable(client: Client, plan: TablePlan, changes: string[], job: Job): Promise<void> {
  const { name, action, options, versionFloor, source } = plan;
  job.signal.throwIfAborted();
  if (plan.keepsOwnOptions) {
    job.note(`table "${name}" keeps its options in this cluster; the backup has ${asFlags(source.options)}`);
  }
  if (action === 'resume') return;
  changes.push(`Table "${name}" may be ${action === 'recreate' ? 'as it was, ' : ''}missing or empty. `);
  if (action === 'recreate') await client.admin.dropTable(name);
  changes[changes.length - 1] = `Table "${name}" (${asFlags(options)}) is missing or empty. `;
  await client.admin.createTable(name, options, { versionFloor });
  changes[changes.length - 1] = `Table "${name}" is empty. `;
}

type TargetRecord = StoredRecord & { target: Target };

async function* readTargets(
  readAt: ReadAt,
  checked: BackupContents,
  targets: Target[],
): AsyncGenerator<TargetRecord[]> {
  let current: Target | undefined;
  for await (const entry of decodeBackup(readAt)) {
    // Each digest covers the one before, so only the first frame has to be compared with the first reading.
    if (
      entry.kind === 'start' &&
      (entry.startedAtMs !== checked.startedAtMs || entry.clusterId !== checked.clusterId)
    ) {
      throw damagedBackup('it changed after it was checked');
    }
    if (entry.kind === 'table') current = targets.find(({ source }) => source.name === entry.name);
    const target = current;
    if (entry.kind === 'records' && target) yield entry.records.map((record) => ({ ...record, target }));
  }
}

async function writeBatch(client: Client, batch: TargetRecord[]): Promise<void> {
  const nowMs = Date.now();
  const results = await Promise.allSettled(
    batch.map(async ({ target, key, value, version, expiresAtMs }) => {
      const written = await client.table(target.name).restore({ key, value, version, expiresAtMs });
      if (expiresAtMs > 0 && expiresAtMs <= nowMs) target.expired++;
      else if (written) target.written++;
      else target.present++;
    }),
  );
  for (const result of results) if (result.status === 'rejected') throw result.reason;
}

function describeUnfinished(targets: Target[]): string {
  const states = targets.map(({ name, source, written, present, expired }) => {
    const done = written + present + expired;
    return `"${name}" ${done === source.records ? 'is complete' : `has at least ${done} of ${source.records} records`}`;
  });
  return `The restore is unfinished: table ${states.join(', ')}. Finish it with --resume, or start over with --replace.`;
}

function summarize(path: string, targets: Target[], job: Job): Summary {
  const tables = targets.map(({ name, options, written, present, expired }) => {
    if (present > 0) job.note(`table "${name}": left ${counted(present, 'key')} that it had already`);
    if (expired > 0) job.note(`table "${name}": ${counted(expired, 'record')} had expired since the backup`);
    return { name, options, records: written, alreadyPresent: present, expired };
  });
  return { json: { file: path, tables }, text: `Restored ${describeTables(tables)}.` };
}

function describeBackup(path: string, contents: BackupContents): Summary {
  const [from, to] = [contents.startedAtMs, contents.finishedAtMs].map((ms) => new Date(ms).toISOString());
  const lines = [
    `The backup is sound: ${describeTables(contents.tables)}, read from ${from} to ${to}.`,
    ...contents.tables.map(
      ({ name, records, options }) => `${name}: ${counted(records, 'record')}, ${asFlags(options)}`,
    ),
  ];
  return { json: { file: path, ...contents }, text: lines.join('\n') };
}
