import type { ClusterFlags, Durability } from '../cluster-options';
import type { SecurityFlags } from '../server-options';

export interface ServeFlags extends SecurityFlags {
  insecure?: boolean;
  /** Other processes of the cluster run under the same memory limit. */
  sharedMemory?: boolean;
  listen: string;
  advertise?: string;
  metricsListen?: string;
  id: string;
  coordinators: string[];
  keys: string;
  logLevel: string;
  /** For a gateway, in milliseconds. */
  stopDelay?: number;
  /** For a gateway. */
  pageListen?: string;
}

export interface CoordinatorFlags extends ServeFlags, ClusterFlags {
  instance?: string;
  stateDir?: string;
  kubernetes?: string;
  kubeconfig?: string;
  supervisor?: string;
  nodes?: string[];
}

export interface BucketFlags extends ServeFlags {
  durability: Durability;
  dataDir?: string;
  memoryBudget?: number;
  machine?: string;
  zone?: string;
}

/** What a process tells the supervisor that started it. */
export type StartReport = { started: true } | { started: false; reason: string; portInUse: boolean };
