import type { Note, NoteKind } from '../../lib/cluster';
import type { ClusterEvent } from '../../lib/messages';
import type { Runtime } from '../../lib/runtime';

const KEPT_EVENTS = 64;

const WARNINGS: ReadonlySet<NoteKind> = new Set([
  'RecoveryStarted',
  'NoSpare',
  'BucketDamaged',
  'BucketUnreadable',
  'LinkFailed',
  'LossAccepted',
  'NodeDown',
  'CoordinatorReplaced',
  'StoreRebuilt',
]);

/** What the decisions that this replica proposed have done. Only the proposer tells, so nothing is told three times. */
export class Chronicle {
  /** Oldest first. */
  readonly recent: ClusterEvent[] = [];
  private readonly listeners: ((event: ClusterEvent, note: Note) => void)[] = [];

  constructor(private readonly runtime: Runtime) {}

  listen(listener: (event: ClusterEvent, note: Note) => void): void {
    this.listeners.push(listener);
  }

  record(version: number, note: Note): void {
    const { kind, message } = note;
    const event = { version, atMs: this.runtime.clock.wallMs(), kind, message, warning: WARNINGS.has(kind) };
    this.runtime.log.info({ version }, message);
    if (this.recent.push(event) > KEPT_EVENTS) this.recent.shift();
    for (const listener of this.listeners) listener(event, note);
  }
}
