import { messageOf } from '../../lib/errors';
import type { ClusterEvent } from '../../lib/messages';
import type { Logger } from '../../lib/runtime';
import type { KubernetesApi } from './api';

const MAX_WAITING = 256;

/** Writes Kubernetes Events, one at a time. They are for people, so one that fails or finds no room is dropped. */
export class EventSink {
  private readonly waiting: ClusterEvent[] = [];

  constructor(
    private readonly api: KubernetesApi,
    private readonly log: Logger,
    private readonly statefulSet: string,
    /** `kubectl describe` shows only the events that name it. */
    private readonly statefulSetUid: () => Promise<string | undefined>,
  ) {}

  add(event: ClusterEvent): void {
    if (this.waiting.length < MAX_WAITING && this.waiting.push(event) === 1) void this.writeAll();
  }

  private async writeAll(): Promise<void> {
    for (; this.waiting.length > 0; this.waiting.shift()) {
      await this.write(this.waiting[0]).catch((error) => this.log.warn({}, messageOf(error)));
    }
  }

  private async write({ kind, message, warning, atMs }: ClusterEvent): Promise<void> {
    const { api, statefulSet: name } = this;
    const { namespace } = api;
    const body = {
      metadata: { generateName: `${name}-` },
      involvedObject: { apiVersion: 'apps/v1', kind: 'StatefulSet', namespace, name, uid: await this.statefulSetUid() },
      type: warning ? 'Warning' : 'Normal',
      reason: kind,
      message,
      source: { component: 'lhstar-coordinator' },
      count: 1,
      firstTimestamp: new Date(atMs),
      lastTimestamp: new Date(atMs),
    };
    await api.ask('record an event', api.core.createNamespacedEvent({ namespace, body }));
  }
}
