import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { reservePort } from '../../cli/up/ports';
import type { Build } from './builds';
import { Pod } from './pod';
import { NODE_COUNT, SHAPE_FLAGS } from './tables';

export interface Deployment {
  pods: Pod[];
  /** The gateways'. */
  endpoints: string[];
}

function reservePorts(count: number): Promise<string[]> {
  return Promise.all(Array.from({ length: count }, () => reservePort(0)));
}

/** Three coordinators, two gateways and the nodes, none of them started. `build` makes the keys. */
export async function planDeployment(build: Build, directory: string): Promise<Deployment> {
  const keys = join(directory, 'keys');
  execFileSync(process.execPath, [build.main, 'keygen', keys], { stdio: 'pipe' });
  const [coordinators, endpoints] = [await reservePorts(3), await reservePorts(2)];
  const nodes = Array.from({ length: NODE_COUNT }, (_, index) => `node-${index}`);
  const pod = async (role: string, id: string, flags: string[]): Promise<Pod> =>
    new Pod(id, [role, `--coordinators=${coordinators}`, `--keys=${keys}`, ...flags], await reservePort(0));
  const coordinatorFlags = [`--state-dir=${join(directory, 'state')}`, `--nodes=${nodes}`, ...SHAPE_FLAGS];
  const pods = await Promise.all([
    ...coordinators.map((it, at) => pod('coordinator', `coordinator-${at}`, [`--listen=${it}`, ...coordinatorFlags])),
    ...endpoints.map((it, at) => pod('gateway', `gateway-${at}`, [`--listen=${it}`, '--stop-delay=200ms'])),
    // A bucket pod comes back with its volume, but at another address.
    ...nodes.map((id) => pod('bucket', id, ['--listen=127.0.0.1:0', `--data-dir=${join(directory, id)}`])),
  ]);
  return { pods, endpoints };
}
