import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { NodeStatus } from '../../lib/messages';

/** Hangs disks and cuts links in a cluster that is started with `env`. Each fault replaces the one before. */
export class MachineFaults {
  readonly env: Record<string, string>;

  constructor(directory: string) {
    const preload = `--require ${JSON.stringify(join(__dirname, 'machine-hooks.js'))}`;
    this.env = { FAULTS_FILE: join(directory, 'faults'), NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ''} ${preload}` };
    this.heal();
  }

  hangDisks(...ids: string[]): void {
    this.write({ hung: ids, cuts: [] });
  }

  /** In both directions. */
  cut(node: NodeStatus, others: NodeStatus[]): void {
    const oneWay = (from: NodeStatus, to: NodeStatus) => ({ from: from.id, port: Number(to.address.split(':')[1]) });
    this.write({ hung: [], cuts: others.flatMap((other) => [oneWay(node, other), oneWay(other, node)]) });
  }

  heal(): void {
    this.write({ hung: [], cuts: [] });
  }

  private write(faults: object): void {
    const path = this.env.FAULTS_FILE;
    writeFileSync(`${path}.new`, JSON.stringify(faults));
    renameSync(`${path}.new`, path);
  }
}
