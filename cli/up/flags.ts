import type { ClusterFlags, Durability } from '../cluster-options';
import type { SecurityFlags } from '../server-options';

export const DEFAULT_PAGE_PORT = 7780;

export interface UpFlags extends ClusterFlags, SecurityFlags {
  memoryBudget?: number;
  dir: string;
  port: number;
  pagePort?: number;
  durability: Durability;
  coordinators: number;
  logLevel: string;
}
