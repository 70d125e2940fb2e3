import { randomInt } from 'node:crypto';
import { GrpcNetwork } from '../../grpc/network';
import type { Credentials } from '../../grpc/tls';
import type { ClientRuntime } from '..';
import { SystemClock } from './clock';

/** The part of the machine that a client needs. After `close`, nothing of it keeps the program alive. */
export function createClientRuntime(credentials?: Credentials): ClientRuntime & { close(): void } {
  const clock = new SystemClock();
  const network = new GrpcNetwork(undefined, credentials);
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
