import { type Note, WARNING_NOTES } from '../../lib/cluster';
import type { ClusterEvent } from '../../lib/messages';
import type { Runtime } from '../../lib/runtime';
import type { Provisioner } from './provisioner';

const KEPT_EVENTS = 64;

/** What the decisions that this replica proposed have done. Only the proposer tells, so nothing is told three times. */
export class EventLog {
  /** Oldest first. */
  readonly recent: ClusterEvent[] = [];

  constructor(
    private readonly runtime: Runtime,
    private readonly provisioner: Provisioner,
  ) {}

  record(version: number, { kind, message }: Note): void {
    const warning = WARNING_NOTES.some((it) => it === kind);
    const event = { version, atMs: this.runtime.clock.wallMs(), kind, message, warning };
    this.runtime.log.info({ version }, message);
    if (this.recent.push(event) > KEPT_EVENTS) this.recent.shift();
    this.provisioner.publish?.(event);
  }
}
