export { Coordinator } from './coordinator';
export { FileStateStore } from './file-state-store';
export type { CoordinatorOptions } from './options';
export { FixedNodes, type Provisioner, SupervisorProvisioner } from './provisioner';
export type { StateStore } from './state-store';
