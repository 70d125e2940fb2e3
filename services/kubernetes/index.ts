// The coordinators' back ends on Kubernetes, and the Secrets that a new cluster needs.

export { KubernetesApi } from './api';
export { ConfigMapStore } from './config-map-store';
export { ensureSecret } from './secrets';
export { StatefulSetProvisioner } from './stateful-set-provisioner';
