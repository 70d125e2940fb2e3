// The name of a copy is also that of its directory, so it is part of the stored format.

import type { Site } from '../../lib/cluster';
import { Role } from '../../lib/messages';

/** Names the contents. A follower's stays the same when it takes over. */
export function copyNameOf({ table, groupNumber, role, placement }: Site): string {
  const kind = role === Role.PARITY ? 'parity' : 'data';
  return `table${table.id}-group${groupNumber}-${kind}${placement.index}-copy${placement.copyId}`;
}

export interface CopyName {
  name: string;
  tableId: number;
  groupNumber: number;
  copyId: number;
}

/** Undefined for a name that no node would give. */
export function parseCopyName(name: string): CopyName | undefined {
  const [, ...numbers] = /^table(\d+)-group(\d+)-(?:data|parity)\d+-copy(\d+)$/.exec(name) ?? [];
  const [tableId, groupNumber, copyId] = numbers.map(Number);
  return numbers.length === 0 ? undefined : { name, tableId, groupNumber, copyId };
}
