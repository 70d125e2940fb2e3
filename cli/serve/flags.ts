import type { ClusterFlags, Durability } from '../cluster-options';

export interface ServeFlags {
  listen: string;
  advertise?: string;
  metricsListen?: string;
  id: string;
  coordinators: string[];
  keys: string;
  logLevel: string;
}

export interface CoordinatorFlags extends ServeFlags, ClusterFlags {
  instance?: string;
  stateDir: string;
  supervisor?: string;
  nodes?: string[];
}

export interface BucketFlags extends ServeFlags {
  durability: Durability;
  dataDir?: string;
  machine?: string;
  zone?: string;
}

/** What a process tells the supervisor that started it. */
export type StartReport = { started: true } | { started: false; reason: string; portInUse: boolean };
