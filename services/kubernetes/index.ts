// The coordinators' back ends on Kubernetes, and the Secrets that a new cluster needs.
//
// The store keeps the decision in a ConfigMap, and the provisioner runs nodes as the pods of a StatefulSet. Several
// coordinators act at once, so each update names the resourceVersion that it has read, and fails if that has changed.

export { KubernetesApi } from './api';
export { ConfigMapStore } from './config-map-store';
export { ensureSecret } from './secrets';
export { StatefulSetProvisioner } from './stateful-set-provisioner';
