// The life of one server process: listen, start, and stop on a signal.
import { hasCode, messageOf, StatusCode } from '../../lib/errors';
import { joinAddress, splitAddress } from '../../lib/grpc/address';
import { type GrpcServer, serveGrpc } from '../../lib/grpc/server';
import type { Logger, Runtime, Service } from '../../lib/runtime';
import { createRuntime, serveMetrics } from '../../lib/runtime/system';
import { UsageError } from '../context';
import { EXIT_UNAVAILABLE, EXIT_USAGE } from '../exit-codes';
import { warn } from '../output';
import type { ServeFlags, StartReport } from './flags';

/** A stop that takes longer is cut short. Every service survives that, as it does a crash. */
const STOP_TIMEOUT_MS = 5000;

export async function host(flags: ServeFlags, createService: (runtime: Runtime) => Service): Promise<void> {
  const runtime = createRuntime({ name: flags.id, logLevel: flags.logLevel });
  exitOnUncaughtError(runtime.log);
  exitWithSupervisor();
  try {
    const service = createService(runtime);
    const server = await start(service, runtime, flags);
    stopOnSignals(service, server, runtime.log);
    await tellSupervisor({ started: true });
  } catch (error) {
    const reason = messageOf(error);
    warn(reason);
    await tellSupervisor({ started: false, reason, portInUse: hasCode(error, StatusCode.ALREADY_EXISTS) });
    process.exit(EXIT_USAGE);
  }
}

async function start(service: Service, runtime: Runtime, flags: ServeFlags): Promise<GrpcServer> {
  // Checked before anything listens.
  advertised(flags.listen, flags.advertise);
  const server = await serveGrpc(flags.listen, service.routes, runtime.log);
  const address = advertised(server.address, flags.advertise);
  const metricsListen = flags.metricsListen ?? joinAddress(splitAddress(flags.listen).host, 0);
  const metrics = splitAddress((await serveMetrics(metricsListen, runtime.metrics)).address);
  const metricsHost = isWildcard(metrics.host) || !flags.metricsListen ? splitAddress(address).host : metrics.host;
  const metricsUrl = `http://${joinAddress(metricsHost, metrics.port)}/metrics`;
  await service.start({ address, metricsUrl, pid: process.pid });
  server.setServing(true);
  runtime.log.info({ address, metricsUrl }, 'serving');
  return server;
}

function advertised(listening: string, advertise: string | undefined): string {
  let address = advertise ?? listening;
  if (!/:\d+$/.test(address)) address += `:${splitAddress(listening).port}`;
  if (isWildcard(splitAddress(address).host)) {
    throw new UsageError(`other processes cannot dial ${address}; give --advertise HOST`);
  }
  return address;
}

function isWildcard(hostName: string): boolean {
  return hostName === '0.0.0.0' || hostName === '::';
}

/** Until this is called, a signal ends the process at once: it has nothing to hand over yet. */
function stopOnSignals(service: Service, server: GrpcServer, log: Logger): void {
  let draining = false;
  let stopping = false;
  const stop = async (): Promise<void> => {
    if (stopping) return;
    stopping = true;
    log.info({}, 'stopping');
    setTimeout(() => process.exit(EXIT_UNAVAILABLE), STOP_TIMEOUT_MS);
    server.setServing(false);
    await server.close();
    await service.stop();
    process.exit(0);
  };
  process.on('SIGINT', stop);
  process.on('SIGTERM', async () => {
    if (draining || stopping) return;
    draining = true;
    log.info({}, 'draining');
    await service.drain?.();
    await stop();
  });
}

function exitOnUncaughtError(log: Logger): void {
  process.on('uncaughtException', (error) => {
    log.error({ error }, 'uncaught error');
    process.exit(1);
  });
}

/** A process that `lhstar up` started has a channel to it, which the kernel closes when it dies. */
function exitWithSupervisor(): void {
  if (!process.send) return;
  if (!process.connected) process.exit(EXIT_UNAVAILABLE);
  process.on('disconnect', () => process.exit(EXIT_UNAVAILABLE));
}

function tellSupervisor(report: StartReport): Promise<void> {
  return new Promise((resolve) => (process.send ? process.send(report, () => resolve()) : resolve()));
}
