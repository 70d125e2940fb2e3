import { join } from 'node:path';

/** Written once by format version 1. Never regenerate it: it stands for the backups that users already have. */
export const FIXTURE_PATH = join(__dirname, '../fixtures/backup-v1.lhbackup');

const record = (key, value, version, expiresAtMs = 0) => ({
  key: Buffer.from(key),
  value: Buffer.from(value),
  version,
  expiresAtMs,
});

export const LIVE_RECORDS = [
  record('user:1', 'Ada', 3),
  record([0, 255, 10], [255, 254, 0, 13, 10], 2 ** 40 + 1),
  record('empty', '', 7),
  record('until 2100', 'x', 8, Date.UTC(2100, 0)),
];

export const FIXTURE_ENTRIES = [
  { kind: 'start', clusterId: '0123456789abcdef', startedAtMs: 1_700_000_000_000 },
  {
    kind: 'table',
    name: 'people',
    options: { scheme: 'rs', groupSize: 2, parity: 1, bucketCapacityBytes: 0, bucketRecords: 500 },
  },
  { kind: 'records', records: LIVE_RECORDS },
  { kind: 'records', records: [record('expired', 'x', 9, 1_700_000_060_000)] },
  { kind: 'tableEnd', records: 5, lastVersion: 2 ** 40 + 5 },
  {
    kind: 'table',
    name: 'unused',
    options: { scheme: 'rs', groupSize: 4, parity: 0, bucketCapacityBytes: 1_048_576, bucketRecords: 0 },
  },
  { kind: 'tableEnd', records: 0, lastVersion: 12 },
  { kind: 'end', finishedAtMs: 1_700_000_000_250 },
];
