import { mkdtempSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { printable } from '../../cli/output';
import { parseBytes, parseDurationMs } from '../../cli/parse';
import { statusAsText } from '../../cli/status';
import { rotateLogs } from '../../cli/up/logs';
import { GetStatusResponse } from '../../lib/messages';

test('sizes and times take their units', () => {
  expect(['4096', '64MiB', '1.5kb'].map(parseBytes)).toEqual([4096, 64 * 2 ** 20, 1500]);
  expect(['250ms', '1.5s', '10m', '7d'].map(parseDurationMs)).toEqual([250, 1500, 600_000, 604_800_000]);
  for (const text of ['', '0', '-1', '1e3', '3 parsecs', '9'.repeat(20)]) expect(() => parseBytes(text)).toThrow();
});

test('printed bytes hold no control character, and stay distinct', () => {
  expect(printable(Buffer.from('é\t\\t\x1b[2J\u009b\n'))).toBe(String.raw`é\t\\t\x1b[2J\xc2\x9b\n`);
  expect(printable(Buffer.from([0x61, 0xff, 0, 0x5c]))).toBe(String.raw`a\xff\x00\\`);
});

test('status shows where a cluster is hurt', () => {
  const status = GetStatusResponse.create({
    clusterId: 'c1',
    version: 9,
    splits: 1,
    voting: { mode: 'tmr', mismatches: 2, replacements: 1 },
    nodes: [
      { id: 'node-10', role: 'bucket', state: 'up', draining: true, address: 'b:1', pid: 7, durability: 'disk' },
      { id: 'node-2', role: 'spare', state: 'down', address: 'a:1' },
    ],
    tables: [
      {
        name: 'default',
        options: { scheme: 'rs', groupSize: 4, parity: 1, bucketRecords: 100, failureProbability: 0.01 },
        records: 30,
        loadFactor: 0.15,
        reliability: 0.9801,
        level: 1,
        buckets: [
          { kind: 'parity', index: 0, node: 'node-10', state: 'rebuilding', progress: 0.4, bytes: 999 },
          { kind: 'data', index: 0, node: 'node-0', state: 'ready', records: 30, bytes: 1536 },
          { kind: 'data', index: 1, state: 'degraded' },
        ],
      },
    ],
    problems: ['node-2 is down'],
  });
  expect(statusAsText(status).split('\n')).toEqual([
    'NOT HEALTHY: cluster c1, decision 9, 1 split, 0 recoveries',
    'voting: tmr (a third coordinator had to settle the last decision), 2 mismatches, 1 replacement',
    '',
    'table default: rs, group size 4, parity 1, 100 records a bucket',
    '  30 records, 1.5 KiB, level 1, split pointer 0',
    '  load 15%, survives 0 more losses, reliability 0.980 if a bucket is unavailable with probability 0.01',
    '  group 0  [0 node-0: 30]  [1 -: 0 DEGRADED]  [P0 node-10 REBUILDING 40%]',
    '',
    'NODE     ROLE    STATE         BUCKETS  ADDRESS  PID  DURABILITY',
    'node-2   spare   DOWN                   a:1',
    'node-10  bucket  up, draining  1        b:1      7    disk',
    '',
    'problems',
    '  node-2 is down',
  ]);
});

test('a long log moves to one older file', async () => {
  const directory = mkdtempSync(join(tmpdir(), 'lhstar-logs-'));
  writeFileSync(join(directory, 'short.log'), 'line\n');
  for (const size of [6e6, 5e6]) {
    writeFileSync(join(directory, 'long.log'), Buffer.alloc(size));
    await rotateLogs(directory);
  }
  const sizes = readdirSync(directory).map((name) => [name, statSync(join(directory, name)).size]);
  expect(Object.fromEntries(sizes)).toEqual({ 'long.log': 0, 'long.log.1': 5e6, 'short.log': 5 });
  rmSync(directory, { recursive: true });
});
