import type { AddressInfo, Server } from 'node:net';
import { LhstarError, StatusCode } from '../errors';
import { joinAddress, splitAddress } from './address';

const CAUSES: Record<string, string> = {
  EADDRINUSE: 'the port is in use',
  EADDRNOTAVAIL: 'this machine has no such address',
  EACCES: 'permission denied',
  ENOTFOUND: 'the host name does not resolve',
};

/** Resolves with `address`, its port filled in if it was 0. A port in use is ALREADY_EXISTS. */
export function listen(server: Server, address: string): Promise<string> {
  return new Promise((resolve, reject) => {
    const { host, port } = splitAddress(address);
    // The listener stays, since a failed accept (no descriptors left, say) must not end the process.
    server.on('error', (error: NodeJS.ErrnoException) => {
      const code = error.code === 'EADDRINUSE' ? StatusCode.ALREADY_EXISTS : StatusCode.INVALID_ARGUMENT;
      reject(new LhstarError(code, `cannot listen on ${address}: ${CAUSES[error.code ?? ''] ?? error.message}`));
    });
    server.listen({ host, port }, () => resolve(joinAddress(host, (server.address() as AddressInfo).port)));
  });
}
