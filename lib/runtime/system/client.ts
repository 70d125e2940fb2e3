import { randomInt } from 'node:crypto';
import { GrpcNetwork } from '../../grpc/network';
import type { ClientRuntime } from '..';
import { SystemClock } from './clock';

/** The part of the machine that a client needs. After `close`, nothing of it keeps the program alive. */
export function createClientRuntime(): ClientRuntime & { close(): void } {
  const clock = new SystemClock();
  const network = new GrpcNetwork();
  return {
    clock,
    network,
    random: { uint32: () => randomInt(2 ** 32) },
    close: () => {
      network.close();
      clock.close();
    },
  };
}
