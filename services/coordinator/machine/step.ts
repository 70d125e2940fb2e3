import type { ClusterState } from '../../../lib/messages';

/** A decision in the making. `state` is a private copy that already has the new version. */
export interface Step {
  readonly state: ClusterState;
  /** Adds a line for the log. */
  note(message: string): void;
}
