// Where a coordinator keeps its state, and who starts its nodes.
import { resolve } from 'node:path';
import type { Runtime } from '../../lib/runtime';
import type { CoordinatorOptions } from '../../services/coordinator';
import { UsageError } from '../context';
import type { CoordinatorFlags } from './flags';

type BackEnds = Pick<CoordinatorOptions, 'store' | 'provisioner'>;

export async function backEndsFor(flags: CoordinatorFlags, runtime: Runtime): Promise<BackEnds> {
  const { stateDir, supervisor, nodes, kubernetes } = flags;
  if ([nodes, supervisor, kubernetes].filter(Boolean).length !== 1) {
    throw new UsageError('give either --nodes or --supervisor, or else --kubernetes');
  }
  if (!stateDir === !kubernetes) throw new UsageError('give --state-dir, except with --kubernetes');
  if (kubernetes) return onKubernetes(kubernetes, flags, runtime);
  const { FileStateStore, FixedNodes, SupervisorProvisioner } =
    require('../../services/coordinator') as typeof import('../../services/coordinator');
  return {
    store: new FileStateStore(runtime.disk, resolve(stateDir ?? '')),
    provisioner: supervisor ? new SupervisorProvisioner(runtime.network, supervisor) : new FixedNodes(nodes ?? []),
  };
}

async function onKubernetes(name: string, flags: CoordinatorFlags, { log }: Runtime): Promise<BackEnds> {
  if (!flags.instance) throw new UsageError("with --kubernetes, give the pod's uid as --instance");
  const { ConfigMapStore, KubernetesApi, StatefulSetProvisioner } =
    require('../../services/kubernetes') as typeof import('../../services/kubernetes');
  const api = await KubernetesApi.connect(flags.kubeconfig);
  const store = new ConfigMapStore(api, `${name}-state`);
  const statefulSets = { buckets: `${name}-bucket`, coordinators: `${name}-coordinator` };
  return { store, provisioner: new StatefulSetProvisioner(api, store, statefulSets, log) };
}
