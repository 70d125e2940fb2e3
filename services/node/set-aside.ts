// A copy that the decision no longer names is *set aside*: its directory stays where it is, and nothing writes to it.
// This file is the only place where a node removes a bucket's directory.

import { findTable, isSound, parityOf, redundancyOf } from '../../lib/cluster';
import { messageOf } from '../../lib/errors';
import type { ClusterState } from '../../lib/messages';
import type { Runtime } from '../../lib/runtime';
import { type CopyName, parseCopyName } from './copy-names';
import type { NodeDirectory } from './node-directory';

/** 'spare': its group is short of a member, but can be rebuilt without it. 'needed': it may be the last good copy. */
export type Worth = 'none' | 'spare' | 'needed';

export function worthOf(state: ClusterState, { tableId, groupNumber, copyId }: CopyName): Worth {
  // This decision is from before the copy was made, and can say nothing about it.
  if (copyId > state.version) return 'needed';
  const table = findTable(state, tableId);
  const group = table?.groups[groupNumber];
  // The table has been dropped, or a merge has emptied the group.
  if (table === undefined || group === undefined) return 'none';
  const redundancy = redundancyOf(table);
  if (group.salvaging || !redundancy.isRecoverable(state, table, group)) return 'needed';
  const followers = table.groups.flatMap((it) => it.followers);
  const members = redundancy
    .rivalsOf(state, table, group)
    .filter((it) => !group.parity.includes(it) && !followers.includes(it));
  const soundRows = new Set(group.parity.filter((it) => isSound(state, it)).map(({ index }) => index));
  return members.every((it) => isSound(state, it)) && soundRows.size >= parityOf(table, group) ? 'none' : 'spare';
}

/** The copies on a node's disk that it does not run. */
export class SetAside {
  private readonly copies = new Map<string, CopyName>();

  constructor(
    private readonly runtime: Runtime,
    private readonly directory: NodeDirectory | undefined,
  ) {}

  get count(): number {
    return this.copies.size;
  }

  has(name: string): boolean {
    return this.copies.has(name);
  }

  add(name: string): void {
    const parsed = parseCopyName(name);
    if (parsed !== undefined && this.directory !== undefined) this.copies.set(name, parsed);
  }

  /** For a copy that the node runs again. */
  takeBack(name: string): void {
    this.copies.delete(name);
  }

  /**
   * Removes the copies whose groups are whole. Of those whose groups can do without them, it keeps the newest, as
   * many as the node may run; none if the disk is full, since the rebuild may need the room. It stops when
   * `isLatest` does not hold, because a later decision may need what this one could spare.
   */
  async sweep(state: ClusterState, isDiskFull: boolean, isLatest: () => boolean): Promise<void> {
    let room = isDiskFull ? 0 : (state.settings?.bucketsPerNode ?? 0);
    for (const copy of [...this.copies.values()].sort((left, right) => right.copyId - left.copyId)) {
      if (!isLatest()) return;
      const worth = worthOf(state, copy);
      if (worth === 'none' || (worth === 'spare' && room-- <= 0)) await this.remove(copy.name);
    }
  }

  private async remove(name: string): Promise<void> {
    try {
      await this.directory?.removeBucket(name);
      this.copies.delete(name);
    } catch (error) {
      this.runtime.log.warn({ name, cause: messageOf(error) }, 'could not remove a bucket that has left this node');
    }
  }
}
