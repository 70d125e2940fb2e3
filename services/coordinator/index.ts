// A coordinator is one of up to three *replicas* that decide where buckets go. The Observer probes the nodes, the
// Agenda lists the events that are due, and the Proposer picks one. Voting computes it with `decide` and has a second
// replica sign the same result, and the StateKeeper stores it by compare-and-swap. No node obeys a decision that lacks
// its votes.
export { Coordinator } from './coordinator';
export { FileStateStore } from './file-state-store';
export type { CoordinatorOptions } from './options';
export { FixedNodes, type Provisioner, SupervisorProvisioner } from './provisioner';
export type { Loaded, StateStore } from './state-store';
