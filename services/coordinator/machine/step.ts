import type { Site } from '../../../lib/cluster';
import { LhstarError, StatusCode } from '../../../lib/errors';
import type { ClusterState } from '../../../lib/messages';

export type NoteKind =
  | 'Split'
  | 'Merge'
  | 'RecoveryStarted'
  | 'NoSpare'
  | 'Recovered'
  | 'BucketPlaced'
  | 'BucketDamaged'
  | 'BucketUnreadable'
  | 'BucketReinstated'
  | 'LinkFailed'
  | 'LinkMended'
  | 'LossAccepted'
  | 'Salvaged'
  | 'NodeUp'
  | 'NodeDown'
  | 'NodeEmpty'
  | 'Draining'
  | 'Vacating'
  | 'Scaled'
  | 'TableCreated'
  | 'TableAltered'
  | 'TableDropped'
  | 'CoordinatorReplaced'
  | 'StoreRebuilt';

/** Something that a decision did, for the log, the metrics and whoever watches. */
export interface Note {
  kind: NoteKind;
  message: string;
  /** The bucket concerned; for a split the new one, and for a merge the one that remains. */
  site?: Site | undefined;
}

/** A decision in the making. `state` is a private copy that already has the new version. */
export interface Step {
  readonly state: ClusterState;
  note(kind: NoteKind, message: string, site?: Site): void;
}

export function applies(condition: unknown): asserts condition {
  if (!condition) throw new LhstarError(StatusCode.ABORTED, 'the event does not apply to this state');
}
