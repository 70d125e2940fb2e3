export { Coordinator } from './coordinator';
export { FileStateStore } from './file-state-store';
export type { CoordinatorOptions } from './options';
export { FixedNodes, type Provisioner, SupervisorProvisioner } from './provisioner';
export type { Loaded, StateStore } from './state-store';
