import type { KeyObject } from 'node:crypto';
import type { Settings, TableOptions } from '../../lib/messages';
import type { Provisioner } from './provisioner';
import type { StateStore } from './state-store';

export interface CoordinatorOptions {
  replica: number;
  /** Names this process, so that a decision to replace it cannot hit its successor. */
  instance: string;
  /** The addresses of all replicas, and their keys, by replica number. */
  coordinators: string[];
  publicKeys: KeyObject[];
  privateKey: KeyObject;
  store: StateStore;
  provisioner: Provisioner;
  /** They take effect once two replicas have the same. */
  settings: Settings;
  /** How long nodes must have been superfluous before this replica proposes to give them back. */
  scaleDownDelayMs: number;
  /** Shapes the table `default` of a new cluster. */
  firstTable: Partial<TableOptions>;
  /** Smaller pages let small tables have many of them. */
  pageBytes?: number;
  /** Never declare a node down. The simulator shows with this that ordered tables do not depend on it. */
  ignoresFailures?: boolean | undefined;
  allowFaults: boolean;
  /** The other replicas have decided to replace this process. */
  onRetired(): void;
}
