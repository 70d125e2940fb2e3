import { type Certified, findNode, nodeName, ordinalOf } from '../../lib/cluster';
import { StatusCode } from '../../lib/errors';
import { type ClusterEvent, type ClusterState, Decision, type Retirement } from '../../lib/messages';
import type { Logger } from '../../lib/runtime';
import type { Provisioner, StateStore } from '../coordinator';
import { type KubernetesApi, type Scale, tolerating } from './api';
import { EventSink } from './event-sink';
import { problemOf } from './pod-problems';

const MAX_PROBLEMS = 3;

export interface StatefulSets {
  /** Its pod N runs `node-N`. */
  buckets: string;
  /** Its pod N runs `coordinator-N`, with an instance that is the pod's uid, a slash and anything. */
  coordinators: string;
}

/** Nodes as the pods of a StatefulSet. */
export class StatefulSetProvisioner implements Provisioner {
  private readonly events: EventSink;
  /** By replica, the instance whose pod is known to be gone. */
  private readonly replaced = new Map<number, string>();
  private latestScale: Scale | undefined;

  constructor(
    private readonly api: KubernetesApi,
    private readonly store: StateStore,
    private readonly names: StatefulSets,
    log: Logger,
  ) {
    const uid = async (): Promise<string | undefined> => (this.latestScale ?? (await this.readScale())).metadata?.uid;
    this.events = new EventSink(api, log, names.buckets, uid);
  }

  async provision({ state, decision }: Certified): Promise<void> {
    for (const retirement of state.retirements) await this.replace(retirement);
    if (state.settings?.scalingPaused) return;
    const scale = await this.readScale();
    if (replicasOf(scale) === state.wantedNodes) return;
    // Read after the scale: if a newer decision is applied from here on, the write below conflicts with it.
    const { contents } = await this.store.load();
    if (contents && Decision.decode(contents).state.equals(decision.state)) await this.resize(scale, state.wantedNodes);
  }

  async revive({ wantedNodes }: ClusterState): Promise<void> {
    const scale = await this.readScale();
    if (replicasOf(scale) < wantedNodes) await this.resize(scale, wantedNodes);
  }

  async listNodes(): Promise<string[]> {
    // With no pod at all, nobody could say whether the volumes hold a cluster.
    return namesOf(Math.max(1, replicasOf(await this.readScale())));
  }

  async diagnose(state: ClusterState): Promise<string[]> {
    const { api, names } = this;
    const absent = namesOf(state.wantedNodes).filter((id) => !findNode(state, id)?.up);
    if (absent.length === 0) return [];
    const labelSelector = (this.latestScale ?? (await this.readScale())).status?.selector;
    // Any version will do, and that comes from the API server's cache.
    const request = { namespace: api.namespace, labelSelector, resourceVersion: '0' };
    const { items } = await api.ask('list the pods', api.core.listNamespacedPod(request));
    const problems = absent.flatMap((id) => {
      const name = `${names.buckets}-${ordinalOf(id)}`;
      const pod = items.find(({ metadata }) => metadata?.name === name);
      return problemOf(name, pod, names.buckets) ?? [];
    });
    return problems.slice(0, MAX_PROBLEMS);
  }

  publish(event: ClusterEvent): void {
    this.events.add(event);
  }

  /**
   * A pod on a dead machine would keep its name for ever, so it is deleted with no grace. If it still runs beside its
   * replacement, both sign with one key, and that counts as one vote.
   */
  private async replace({ replica, instance }: Retirement): Promise<void> {
    if (this.replaced.get(replica) === instance) return;
    const { api } = this;
    const name = `${this.names.coordinators}-${replica}`;
    const body = { gracePeriodSeconds: 0, preconditions: { uid: instance.split('/')[0] } };
    await api
      .ask(`delete the pod ${name}`, api.core.deleteNamespacedPod({ name, namespace: api.namespace, body }))
      .catch(tolerating(StatusCode.NOT_FOUND, StatusCode.ABORTED));
    this.replaced.set(replica, instance);
  }

  private async readScale(): Promise<Scale> {
    const { api } = this;
    const name = this.names.buckets;
    const request = api.apps.readNamespacedStatefulSetScale({ name, namespace: api.namespace });
    this.latestScale = await api.ask(`read the scale of the StatefulSet ${name}`, request);
    return this.latestScale;
  }

  /** A conflict is left to the next round, which reads everything again. */
  private async resize(scale: Scale, replicas: number): Promise<void> {
    const { api } = this;
    const name = this.names.buckets;
    const request = { name, namespace: api.namespace, body: { ...scale, spec: { replicas } } };
    await api
      .ask(`scale the StatefulSet ${name}`, api.apps.replaceNamespacedStatefulSetScale(request))
      .catch(tolerating(StatusCode.ABORTED));
  }
}

function replicasOf(scale: Scale): number {
  return scale.spec?.replicas ?? 0;
}

function namesOf(count: number): string[] {
  return Array.from({ length: count }, (_, ordinal) => nodeName(ordinal));
}
