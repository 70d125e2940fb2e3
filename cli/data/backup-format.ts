// What the frames of a backup hold, and in which order. docs/formats.md describes it, and a fixture pins version 1.
import { MAX_KEY_BYTES, MAX_VALUE_BYTES } from '../../lib/limits';
import type { Record as StoredRecord, TableOptions } from '../../lib/messages';
import { damagedBackup, decodeFrames, encodeFrames, type Frame, type ReadAt } from './backup-frames';

const RECORD_HEAD_BYTES = 24;
const RECORDS_FRAME_BYTES = 256 * 1024;

/** A backup is: start, then for each table (table, any number of records, tableEnd), then end. */
export type BackupEntry =
  | { kind: 'start'; clusterId: string; startedAtMs: number }
  | { kind: 'table'; name: string; options: TableOptions }
  | { kind: 'records'; records: StoredRecord[] }
  | { kind: 'tableEnd'; records: number; lastVersion: number }
  | { kind: 'end'; finishedAtMs: number };

type Kind = BackupEntry['kind'];

/** For each kind: its frame type, the kinds that may precede it, and the types of its JSON fields. */
const GRAMMAR: Record<Kind, { type: string; after: (Kind | undefined)[]; fields: Record<string, string> }> = {
  start: { type: 'S', after: [undefined], fields: { clusterId: 'string', startedAtMs: 'number' } },
  table: { type: 'T', after: ['start', 'tableEnd'], fields: { name: 'string', options: 'object' } },
  records: { type: 'R', after: ['table', 'records'], fields: {} },
  tableEnd: { type: 'E', after: ['table', 'records'], fields: { records: 'number', lastVersion: 'number' } },
  end: { type: 'Z', after: ['start', 'tableEnd'], fields: { finishedAtMs: 'number' } },
};

export interface BackupTable {
  name: string;
  options: TableOptions;
  records: number;
  /** Of keys and values. */
  bytes: number;
  lastVersion: number;
}

export interface BackupContents {
  clusterId: string;
  startedAtMs: number;
  finishedAtMs: number;
  tables: BackupTable[];
}

export function encodeBackup(entries: AsyncIterable<BackupEntry>): AsyncIterable<Buffer> {
  async function* frames(): AsyncGenerator<Frame> {
    for await (const entry of entries) {
      const { kind, ...fields } = entry;
      const payload = entry.kind === 'records' ? encodeRecords(entry.records) : Buffer.from(JSON.stringify(fields));
      yield { type: GRAMMAR[kind].type, payload };
    }
  }
  return encodeFrames(frames());
}

/** Groups records into the batches that become frames. */
export async function* inFrames(records: AsyncIterable<StoredRecord>): AsyncGenerator<StoredRecord[]> {
  let batch: StoredRecord[] = [];
  let bytes = 0;
  for await (const record of records) {
    batch.push(record);
    bytes += encodedBytes(record);
    if (bytes < RECORDS_FRAME_BYTES) continue;
    yield batch;
    batch = [];
    bytes = 0;
  }
  if (batch.length > 0) yield batch;
}

/** Throws at the first damage, which may come after sound entries: run `checkBackup` before acting on any. */
export async function* decodeBackup(readAt: ReadAt): AsyncGenerator<BackupEntry> {
  let previous: Kind | undefined;
  for await (const frame of decodeFrames(readAt)) {
    const entry = decodeEntry(frame);
    if (!entry || !GRAMMAR[entry.kind].after.includes(previous)) {
      throw damagedBackup(`the frame that ends at byte ${frame.endOffset} is malformed or out of place`);
    }
    yield entry;
    previous = entry.kind;
    if (entry.kind === 'end') {
      if ((await readAt(frame.endOffset, 1)).length === 0) return;
      throw damagedBackup(`there are extra bytes after its end, from byte ${frame.endOffset}`);
    }
  }
  throw damagedBackup('it is cut short, before its closing frame');
}

/** Reads a whole backup, and says what it holds if all of it is sound. */
export async function checkBackup(readAt: ReadAt): Promise<BackupContents> {
  const contents = emptyContents();
  for await (const entry of decodeBackup(readAt)) addToContents(contents, entry);
  return contents;
}

export function emptyContents(): BackupContents {
  return { clusterId: '', startedAtMs: 0, finishedAtMs: 0, tables: [] };
}

export function addToContents(contents: BackupContents, entry: BackupEntry): void {
  const table = contents.tables[contents.tables.length - 1];
  switch (entry.kind) {
    case 'start':
      contents.clusterId = entry.clusterId;
      contents.startedAtMs = entry.startedAtMs;
      break;
    case 'table':
      if (contents.tables.some(({ name }) => name === entry.name)) {
        throw damagedBackup(`it has the table "${entry.name}" twice`);
      }
      contents.tables.push({ name: entry.name, options: entry.options, records: 0, bytes: 0, lastVersion: 0 });
      break;
    case 'records':
      table.records += entry.records.length;
      for (const { key, value, version } of entry.records) {
        table.bytes += key.length + value.length;
        table.lastVersion = Math.max(table.lastVersion, version);
      }
      break;
    case 'tableEnd':
      if (entry.records !== table.records || entry.lastVersion < table.lastVersion) {
        throw damagedBackup(`the records of table "${table.name}" do not match its totals`);
      }
      table.lastVersion = entry.lastVersion;
      break;
    case 'end':
      contents.finishedAtMs = entry.finishedAtMs;
  }
}

function decodeEntry({ type, payload }: Frame): BackupEntry | undefined {
  const kind = (Object.keys(GRAMMAR) as Kind[]).find((each) => GRAMMAR[each].type === type);
  if (kind === undefined) return undefined;
  if (kind === 'records') {
    const records = decodeRecords(payload);
    return records && { kind, records };
  }
  try {
    const fields = JSON.parse(payload.toString());
    const sound = Object.entries(GRAMMAR[kind].fields).every(
      ([name, expected]) => fields[name] !== null && typeof fields[name] === expected,
    );
    return sound ? { ...fields, kind } : undefined;
  } catch {
    return undefined;
  }
}

function encodedBytes({ key, value }: StoredRecord): number {
  return RECORD_HEAD_BYTES + key.length + value.length;
}

function encodeRecords(records: StoredRecord[]): Buffer {
  const payload = Buffer.allocUnsafe(records.reduce((sum, record) => sum + encodedBytes(record), 0));
  let at = 0;
  for (const { key, value, version, expiresAtMs } of records) {
    at = payload.writeUInt32LE(key.length, at);
    at = payload.writeUInt32LE(value.length, at);
    at = payload.writeBigUInt64LE(BigInt(version), at);
    at = payload.writeBigUInt64LE(BigInt(expiresAtMs), at);
    at += key.copy(payload, at);
    at += value.copy(payload, at);
  }
  return payload;
}

function decodeRecords(payload: Buffer): StoredRecord[] | undefined {
  const records: StoredRecord[] = [];
  for (let at = 0; at < payload.length; ) {
    const keyAt = at + RECORD_HEAD_BYTES;
    if (keyAt > payload.length) return undefined;
    const valueAt = keyAt + payload.readUInt32LE(at);
    const end = valueAt + payload.readUInt32LE(at + 4);
    const key = payload.subarray(keyAt, valueAt);
    const value = payload.subarray(valueAt, end);
    const version = Number(payload.readBigUInt64LE(at + 8));
    const expiresAtMs = Number(payload.readBigUInt64LE(at + 16));
    if (end > payload.length || key.length === 0 || key.length > MAX_KEY_BYTES) return undefined;
    if (value.length > MAX_VALUE_BYTES || !Number.isSafeInteger(Math.max(version, expiresAtMs))) return undefined;
    records.push({ key, value, version, expiresAtMs });
    at = end;
  }
  return records;
}
