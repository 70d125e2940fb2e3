import { dataSite } from '../../../lib/cluster';
import { placementHash } from '../../../lib/hash';
import { hostedAt } from '../../sim/checkers/contents';

export const keys = (count, from = 0) => Array.from({ length: count }, (_, index) => `key-${from + index}`);

export const fill = (table, names) => Promise.all(names.map((key) => table.put(key, `value of ${key}`)));

export async function expectAll(table, names) {
  const values = await Promise.all(names.map((key) => table.get(key)));
  expect(values.map(String)).toEqual(names.map((key) => `value of ${key}`));
}

export const remove = (table, names) => Promise.all(names.map((key) => table.delete(key)));

export const until = async (world, condition) => expect(await world.scheduler.until(condition, 30_000, 0.5)).toBe(true);

export const tableOf = (world) => world.state.tables[0];

export const hashOf = (world, key) => placementHash(Buffer.from(key), tableOf(world).hashSeed);

export const siteOf = (world, bucket) => dataSite(world.state.tables[0], bucket);

export const storeOf = (world, bucket) => hostedAt(world, siteOf(world, bucket)).copy.column.slots;

/** Flips a bit of a bucket's first record, and returns the record's key. */
export function damageRecord(store) {
  const rank = store.directory.nextUsed(0);
  const key = store.recordAt(rank).key.toString();
  store.pages.pageOf(rank)[store.pages.offsetOf(rank) + 26] ^= 1;
  return key;
}

/** Collects the messages of one method. */
export function tap(world, method) {
  const messages = [];
  world.fabric.onMessage = (path, message) => path === method.path && messages.push(message);
  return messages;
}
