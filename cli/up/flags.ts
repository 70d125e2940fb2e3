import type { ClusterFlags, Durability } from '../cluster-options';

export interface UpFlags extends ClusterFlags {
  dir: string;
  port: number;
  durability: Durability;
  coordinators: number;
  logLevel: string;
}
