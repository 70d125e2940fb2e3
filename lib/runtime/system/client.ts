import { randomInt } from 'node:crypto';
import type { Role } from '../../transport/connection';
import { GrpcNetwork } from '../../transport/network';
import type { Credentials } from '../../transport/tls';
import type { ClientRuntime } from '..';
import { SystemClock } from './clock';

/** The part of the machine that a client needs. After `close`, nothing of it keeps the program alive. */
export function createClientRuntime(
  credentials?: Credentials,
  role: Role = 'client',
  clock = new SystemClock(),
): ClientRuntime & { close(): void } {
  const network = new GrpcNetwork(undefined, credentials, role);
  const stopListening = credentials?.onDistrust?.(() => network.reverify());
  return {
    clock,
    network,
    random: { uint32: () => randomInt(2 ** 32) },
    close: () => {
      stopListening?.();
      network.close();
      clock.close();
    },
  };
}
