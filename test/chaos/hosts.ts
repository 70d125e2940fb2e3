// Who takes part. The addresses exist only on the bridge that network.ts makes.

export const PARITY = 2;
export const GROUP_SIZE = 4;

const PORT = 7700;

export interface Host {
  name: string;
  ip: string;
}

function hosts(names: string[], firstAddress: number): Host[] {
  return names.map((name, index) => ({ name, ip: `10.77.0.${firstAddress + index}` }));
}

function numbered(prefix: string, count: number): string[] {
  return Array.from({ length: count }, (_, index) => `${prefix}-${index}`);
}

export const COORDINATORS = hosts(numbered('coordinator', 3), 10);
export const GATEWAYS = hosts(numbered('gateway', 2), 20);
/** Enough to rebuild a group that has lost all that its parity covers. */
export const NODES = hosts(numbered('node', GROUP_SIZE + 2 * PARITY), 30);
/** It never writes, so nothing of its own holds up its reads at a node that is cut off. */
export const [READER] = hosts(['reader'], 50);
export const DIRECT_WRITERS = hosts(numbered('direct', 2), 60);
export const GATEWAY_WRITERS = hosts(numbered('proxied', 1), 70);
export const CLIENTS = [READER, ...DIRECT_WRITERS, ...GATEWAY_WRITERS];
export const SERVERS = [...COORDINATORS, ...GATEWAYS, ...NODES];
export const HOSTS = [...SERVERS, ...CLIENTS];
/** On the bridge itself, so no partition comes between the harness and a host. */
export const [HARNESS] = hosts(['harness'], 1);

export function endpointOf({ ip }: Host): string {
  return `${ip}:${PORT}`;
}

export function namesOf(some: Host[]): string {
  return some.map(({ name }) => name).join(', ');
}
