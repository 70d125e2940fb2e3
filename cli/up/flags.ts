import type { ClusterFlags, Durability } from '../cluster-options';
import type { SecurityFlags } from '../server-options';

export interface UpFlags extends ClusterFlags, SecurityFlags {
  memoryBudget?: number;
  dir: string;
  port: number;
  durability: Durability;
  coordinators: number;
  logLevel: string;
}
