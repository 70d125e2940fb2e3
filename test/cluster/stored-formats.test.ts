// The fixture comes from tools/scripts/make-cluster-fixture.js. If this fails, a change has broken users' stored data.
import { cpSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { allSites, kindOf } from '../../lib/cluster';
import { decodeJournalRecords, FrameReader } from '../../lib/engine/journal/frames';
import { SystemDisk } from '../../lib/runtime/system/disk';
import { expectVerified, useHarness } from './harness';
import { journalsUnder, storedState } from './inspect';
import { IS_ORDERED, IS_RS, PARITY, SCHEME } from './scheme';

const harness = useHarness();
const FIXTURE = join(__dirname, '..', 'fixtures', IS_RS ? 'cluster-v1' : `cluster-${SCHEME}-v1`);
const stored = JSON.parse(readFileSync(`${FIXTURE}.json`, 'utf8'));

const KINDS = IS_ORDERED ? ['data'] : ['data', 'parity'];

test.each(KINDS)('the fixture has a %s journal with both a checkpoint and deltas', async (kind) => {
  const contents = [];
  const sites = allSites(storedState(FIXTURE)).filter((site) => kindOf(site) === kind);
  const isOfKind = (path) =>
    sites.some(({ table, placement }) => path.includes(`/${placement.node}/buckets/table${table.id}-`));
  for (const path of journalsUnder(join(FIXTURE, 'nodes')).filter(isOfKind)) {
    const reader = new FrameReader(new SystemDisk(), path);
    const records = [];
    for (let frame = await reader.next(); frame; frame = await reader.next()) {
      records.push(...decodeJournalRecords(frame));
    }
    const tail = records.slice(records.findIndex((it) => it.checkpointEnd));
    contents.push({ slices: records.some((it) => it.slice), deltas: tail.some((it) => it.delta) });
  }
  expect(contents).toContainEqual({ slices: true, deltas: true });
});

test.each([
  ['as it is', 0],
  ['with as many nodes gone as its parity covers', PARITY],
])('a cluster stored in format 1 opens %s', async (_, lostNodes) => {
  const dir = harness.directory();
  cpSync(FIXTURE, dir, { recursive: true });
  const state = storedState(dir);
  const lost = state.tables[0].groups[0].data.slice(0, lostNodes).map(({ node }) => node);
  for (const node of lost) rmSync(join(dir, 'nodes', node), { recursive: true });
  const lostBuckets = allSites(state).filter(({ placement }) => lost.includes(placement.node)).length;
  const cluster = await harness.start(stored.flags, dir);
  const table = (await harness.connect(cluster)).table();

  for (const { key, value, ...stamp } of stored.records) {
    const expected = { key: Buffer.from(key, 'base64'), value: Buffer.from(value, 'base64'), ...stamp };
    const copies = IS_ORDERED ? expect.any(Number) : undefined;
    expect(await table.getRecord(expected.key)).toEqual({ ...expected, copies });
  }
  for (const key of stored.absent) expect(await table.get(key)).toBeUndefined();
  const scanned = [];
  for await (const { key } of table.scan()) scanned.push(key.toString('base64'));
  expect(scanned.toSorted()).toEqual(stored.records.map(({ key }) => key).sort());
  const bytes = scanned.map((key) => Buffer.from(key, 'base64'));
  if (IS_ORDERED) expect(bytes).toEqual(bytes.toSorted(Buffer.compare));

  const [{ key, version }] = stored.records;
  const written = await table.put(Buffer.from(key, 'base64'), 'new', IS_ORDERED ? {} : { ifVersion: version });
  expect(written.version).toBeGreaterThan(version);
  if (!IS_ORDERED) expect(await table.increment('old-counter')).toBe(43);
  await expectVerified(cluster);
  expect(await cluster.status()).toMatchObject({
    clusterId: stored.clusterId,
    recoveries: state.recoveries + lostBuckets,
    tables: [{ options: stored.options }],
  });
});
