import type { Pod } from './api';

/** A container goes through these on its way up. */
const PASSING_REASONS = ['ContainerCreating', 'PodInitializing'];
const SLOW_START_MS = 120_000;

/** Why a pod does not run; undefined if nothing but time seems to be in its way. */
export function problemOf(name: string, pod: Pod | undefined, statefulSet: string): string | undefined {
  if (pod === undefined) {
    return `pod ${name} has not been created; if that lasts, \`kubectl describe statefulset ${statefulSet}\` says why`;
  }
  const { deletionTimestamp, creationTimestamp } = pod.metadata ?? {};
  if (msSince(deletionTimestamp) > 0) {
    return `pod ${name} has not stopped in time; if its machine is gone for good, delete the pod by force`;
  }
  const scheduling = pod.status?.conditions?.find(({ type }) => type === 'PodScheduled');
  if (scheduling?.status === 'False')
    return `pod ${name} cannot be scheduled: ${scheduling.message ?? scheduling.reason}`;
  const [{ state, lastState } = {}] = pod.status?.containerStatuses ?? [];
  const { reason, message } = state?.waiting ?? {};
  if (reason === undefined) return undefined;
  if (PASSING_REASONS.includes(reason)) {
    const isSlow = msSince(creationTimestamp) > SLOW_START_MS;
    return isSlow ? `pod ${name} is still in ${reason}; \`kubectl describe pod ${name}\` says why` : undefined;
  }
  const lastEnd = lastState?.terminated?.message?.trim().split('\n').at(-1) || lastState?.terminated?.reason;
  return `pod ${name} does not start: ${reason}: ${(lastEnd ?? message ?? 'no reason is given').slice(0, 300)}`;
}

function msSince(time: Date | undefined): number {
  return time === undefined ? 0 : Date.now() - new Date(time).getTime();
}
