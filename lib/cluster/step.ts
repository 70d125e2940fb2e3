// A *step* is a decision in the making, as the coordinator hands it to the functions that change the state.

import { LhstarError, StatusCode } from '../errors';
import type { ClusterState, Group, Phase, Placement, TableState } from '../messages';
import type { Site } from './site';

/** The kinds of note that users are shown as warnings. */
export const WARNING_NOTES = [
  'RecoveryStarted',
  'NoSpare',
  'BucketDamaged',
  'BucketUnreadable',
  'LinkFailed',
  'LossAccepted',
  'NodeDown',
  'CoordinatorReplaced',
  'StoreRebuilt',
] as const;

export type NoteKind =
  | (typeof WARNING_NOTES)[number]
  | 'Split'
  | 'Merge'
  | 'Recovered'
  | 'BucketPlaced'
  | 'BucketReinstated'
  | 'LinkMended'
  | 'Salvaged'
  | 'NodeUp'
  | 'NodeEmpty'
  | 'Draining'
  | 'Vacating'
  | 'Rebalancing'
  | 'Scaled'
  | 'TableCreated'
  | 'TableAltered'
  | 'TableDropped';

/** Something that a decision did, for the log, the metrics and whoever watches. */
export interface Note {
  kind: NoteKind;
  message: string;
  /** The bucket concerned; for a split the new one, and for a merge the one that remains. */
  site?: Site | undefined;
}

export interface Step {
  /** A private copy that already has the new version. */
  readonly state: ClusterState;
  /** The edition of the rules to decide by. Under an earlier one, the result must be what that release would compute. */
  readonly rules: number;
  note(kind: NoteKind, message: string, site?: Site): void;
}

/**
 * A recovery or a move takes a hot spare if there is one. Growth fills the nodes in use, and leaves the spares
 * alone if it must. A new table fills them too, but does not wait for more while there are spares.
 */
export type Purpose = 'recovery' | 'move' | 'growth' | 'new table';

/** Data buckets by their columns, and parity buckets by their rows. */
export interface Members {
  columns?: number[];
  rows?: number[];
}

/** What a scheme may ask of lib/planning's Placer. */
export interface NodeChooser {
  /** Placements for more members of a group, away from their rivals: all, with the data first, or none. */
  place(group: Group, members: Members, phase: Phase, purpose: Purpose, rivals?: Placement[]): Placement[] | undefined;
  /** Where to rebuild a data bucket. That may be the node that has its former copy. */
  placeReplacement(site: Site): Placement | undefined;
}

export interface TableStep extends Step {
  readonly placer: NodeChooser;
  readonly table: TableState;
}

/** Rejects the event, and with it the whole step, unless the condition holds. */
export function applies(condition: unknown): asserts condition {
  if (!condition) throw new LhstarError(StatusCode.ABORTED, 'the event does not apply to this state');
}
