import { bucketNumberOf, findSite, heirOf, homeOf, splitOf } from '../../../../cluster';
import type { Basics } from '../../../../engine';
import { required, unavailable } from '../../../../errors';
import { type Envelope, type ParityUpdate, Role, SplitPhase, type TableState } from '../../../../messages';
import { laneOf } from '../../redundancy';

/** A primary bucket that is talking to a bucket of the parity file. */
export interface Source {
  table: TableState;
  bucket: number;
  lane: number;
  born: number;
}

/** Throws unless the sender holds its bucket by this node's decision. That is what seals a replaced bucket out. */
export function sourceOf({ host, site }: Basics, envelope: Envelope | undefined): Source {
  const found = findSite(host.state, required(envelope?.source, 'the source'), Role.DATA);
  if (found?.table.id !== site.table.primaryId || found.placement.damaged) {
    throw unavailable('the sender does not hold its bucket any more');
  }
  const { table, group } = found;
  const bucket = bucketNumberOf(found);
  return { table, bucket, lane: laneOf(table, bucket), born: group.born[0] ?? 0 };
}

/** Whether the source owns the key, or is the heir of the handover that the update is part of. */
export function speaksFor({ table, bucket }: Source, { keyHash, attempt }: ParityUpdate): boolean {
  if (attempt === 0) return homeOf(table, keyHash) === bucket;
  const split = splitOf(table, bucket);
  const isRunning = split?.phase === SplitPhase.COPYING || split?.phase === SplitPhase.SWITCHED;
  return isRunning && split.attempt === attempt && heirOf(split) === bucket;
}
