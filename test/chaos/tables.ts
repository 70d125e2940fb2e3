// A table of each scheme shares the nodes, the clients and the faults.
import { createHash } from 'node:crypto';
import type { GetStatusResponse } from '../../client';
import type { Host } from './hosts';

/** The coordinators make `default`, with the scheme "rs". */
export const GROUPED = { name: 'grouped', options: { scheme: 'group', groupSize: 2 } };
/** The checker knows this table by its name. */
export const ORDERED = { name: 'ordered', options: { scheme: 'ordered' } };
export const TABLES = ['default', GROUPED.name, ORDERED.name];

/**
 * A key begins with its table's name, so that one history serves for all. A digest follows, or the ordered table would
 * have all its hot keys in one leaf, and all its new keys in another.
 */
export function keyIn(table: string, rest: string): string {
  return `${table}:${createHash('sha1').update(rest).digest('hex').slice(0, 4)}:${rest}`;
}

export function tableOf(key: string): string {
  return key.slice(0, key.indexOf(':'));
}

export function tablesOn({ tables }: GetStatusResponse, host: Host): string[] {
  return tables.filter(({ buckets }) => buckets.some(({ node }) => node === host.name)).map(({ name }) => name);
}

/** The scheme "group" survives the loss of any nodes of one lane, and of no others with them. */
export function shareLane(status: GetStatusResponse, left: Host, right: Host): boolean {
  const lane = laneOf(status, left);
  return left !== right && lane !== undefined && lane === laneOf(status, right);
}

/** Undefined for a node that holds nothing of that table, and may yet come to hold any lane. */
function laneOf({ tables }: GetStatusResponse, host: Host): number | undefined {
  const { groupSize } = GROUPED.options;
  const held = tables.find(({ name }) => name === GROUPED.name)?.buckets.find(({ node }) => node === host.name);
  return held && (held.kind === 'parity' ? groupSize : held.index % groupSize);
}
