import { Pacing } from '../../../lib/engine/hashing/pacing';
import { DataBucketRpc } from '../../../lib/rpc/services';
import { onQuietCluster } from '../../sim/quiet';
import { expectAll, fill, keys, tap } from './support';

const RECORDS = 1000;
const LOOPS = 16;

/** Splits a bucket while loops call `request` without a pause, and returns the most records that one parcel had. */
async function largestParcelUnder(request) {
  let largest = 0;
  await onQuietCluster({ coordinators: 1, bucketRecords: RECORDS, pageBytes: 1024 }, async ({ world, client }) => {
    const table = client.table();
    await fill(table, keys(RECORDS));
    const parcels = tap(world, DataBucketRpc.transfer);
    const hasSplit = () => world.state.tables[0].level > 0;
    let turn = 0;
    const loops = Array.from({ length: LOOPS }, async () => {
      while (!hasSplit()) await request(table, turn++);
    });
    await world.scheduler.sleep(600);
    await fill(table, keys(1, RECORDS));
    expect(await world.scheduler.until(hasSplit, 3000, 1)).toBe(true);
    await Promise.all(loops);
    await expectAll(table, keys(RECORDS + 1));
    largest = Math.max(...parcels.map(({ records = [] }) => records.length));
  });
  return largest;
}

test('a split takes small steps among reads', async () => {
  expect(await largestParcelUnder((table) => table.get('key-0'))).toBeLessThan(64);
});

test('a split in small steps ends although overwrites keep its queue full', async () => {
  expect(await largestParcelUnder((table, turn) => fill(table, keys(1, turn % RECORDS)))).toBeLessThan(96);
});

test('steps are large again after a tick in which a few inserts brought many bytes', () => {
  const stepAfterInsertOf = (bytes) => {
    const pacing = new Pacing();
    pacing.countRequests(1000);
    pacing.countInsert(bytes);
    pacing.tick();
    return pacing.stepBytes(800);
  };
  expect([1000, 100_000].map(stepAfterInsertOf)).toEqual([100, 800]);
});

test('a split goes at full speed while the table grows', async () => {
  const insertOrRead = (table, turn) => (turn % 10 === 0 ? table.put(`new-${turn}`, '') : table.get('key-0'));
  expect(await largestParcelUnder(insertOrRead)).toBeGreaterThan(128);
});
