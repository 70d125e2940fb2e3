import { setTimeout as delay } from 'node:timers/promises';
import type { Logger, Service } from '../../lib/runtime';
import type { GrpcServer } from '../../lib/transport/server';
import { EXIT_UNAVAILABLE } from '../exit-codes';

/** A stop that takes longer is cut short. Every service survives that, as it does a crash. */
const STOP_TIMEOUT_MS = 5000;
/** The default deadline of a call. Only scans run for longer. */
const FINISH_CALLS_MS = 10_000;

export interface ProcessPhase {
  phase: 'starting' | 'serving' | 'draining' | 'stopping';
}

/**
 * SIGINT stops the process, and SIGTERM lets it hand its work over first. Until this is called, either ends it at once.
 * With `stopDelayMs`, it goes on serving for that long while load balancers notice, and then finishes its calls.
 */
export function stopOnSignals(
  service: Service,
  server: GrpcServer,
  log: Logger,
  life: ProcessPhase,
  stopDelayMs?: number,
): void {
  const stop = async (): Promise<void> => {
    if (life.phase === 'stopping') return;
    life.phase = 'stopping';
    log.info({}, 'stopping');
    setTimeout(() => process.exit(EXIT_UNAVAILABLE), STOP_TIMEOUT_MS);
    server.setServing(false);
    await server.close();
    await service.stop();
    process.exit(0);
  };
  process.on('SIGINT', stop);
  process.on('SIGTERM', async () => {
    if (life.phase !== 'serving') return;
    life.phase = 'draining';
    log.info({}, 'draining');
    // It fails only if the service is stopped meanwhile.
    await service.drain?.().catch(() => {});
    if (stopDelayMs !== undefined) {
      server.setServing(false);
      await delay(stopDelayMs);
      await Promise.race([server.finishCalls(), delay(FINISH_CALLS_MS)]);
    }
    await stop();
  });
}
