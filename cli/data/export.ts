import type { Undecided } from '../../client';
import { counted } from '../output';
import { describeUndecided } from '../where';
import { inFrames } from './backup-format';
import { OutputClosed, STANDARD_STREAM, writeOutput } from './files';
import type { Job, Summary } from './job';
import { recordToJsonLine } from './json-lines';
import { withAccount } from './wording';

export interface ExportOptions {
  table: string;
  prefix?: string | undefined;
  where?: string | undefined;
}

export function exportTable(path: string, options: ExportOptions, job: Job): Promise<Summary | undefined> {
  const { table, prefix, where } = options;
  const onUndecided = (undecided: Undecided): void => job.note(describeUndecided(undecided));
  const toStandardOutput = path === STANDARD_STREAM;
  return job.withClient(async (client) => {
    let records = 0;
    let expiring = 0;
    async function* chunks(): AsyncGenerator<Buffer> {
      for await (const batch of inFrames(
        client.table(table).scan({ prefix, where, onUndecided, signal: job.signal }),
      )) {
        job.signal.throwIfAborted();
        yield Buffer.from(`${batch.map(recordToJsonLine).join('\n')}\n`);
        records += batch.length;
        expiring += batch.filter(({ expiresAtMs }) => expiresAtMs > 0).length;
        job.progress.advance(batch.length);
      }
    }

    // No bar if the records go to the same terminal. Its total comes from the status, and the export goes on without that.
    if (process.stderr.isTTY && !(toStandardOutput && process.stdout.isTTY)) {
      const status = prefix || where ? undefined : await client.admin.status().catch(() => undefined);
      job.progress.start('Exporting', 'records', status?.tables.find(({ name }) => name === table)?.records);
    }
    try {
      await writeOutput(path, chunks());
    } catch (error) {
      if (error instanceof OutputClosed) return undefined;
      if (!toStandardOutput) throw withAccount(error, 'No export was saved.');
      throw records === 0 ? error : withAccount(error, `The export is incomplete: ${counted(records, 'record')}.`);
    }
    if (expiring > 0) job.note(`the expiry of ${counted(expiring, 'record')} is not exported; a backup keeps it`);
    if (toStandardOutput) return undefined;
    return { json: { table, file: path, records }, text: `Exported ${counted(records, 'record')} to ${path}.` };
  });
}
