// The life of one server process: listen, start, and stop on a signal.
import { isIPv6 } from 'node:net';
import { Gauge, type Registry } from 'prom-client';
import { hasCode, messageOf, StatusCode } from '../../lib/errors';
import { counter } from '../../lib/metrics';
import { audienceOf } from '../../lib/rpc';
import type { Logger, Runtime, Service } from '../../lib/runtime';
import { createLogger, createRuntime, serveMetrics } from '../../lib/runtime/system';
import { tuneEngine } from '../../lib/runtime/system/engine';
import { bytesInFlightFor, findMemory, type Memory } from '../../lib/runtime/system/memory';
import { loadSecurity, type Security } from '../../lib/runtime/system/security';
import { joinAddress, splitAddress } from '../../lib/transport/address';
import { limitsFor, REFUSAL_REASONS } from '../../lib/transport/admission';
import { connectionLimitsFor, findOpenFileLimit, MOST_CONNECTIONS } from '../../lib/transport/connection-limits';
import { type GrpcServer, type ServeOptions, serveGrpc } from '../../lib/transport/server';
import { UsageError } from '../context';
import { EXIT_UNAVAILABLE, EXIT_USAGE } from '../exit-codes';
import { warn } from '../output';
import { pageTlsOf } from '../page/certificates';
import { isLoopback, servePage } from '../page/server';
import { securityFilesOf } from '../server-options';
import type { ServeFlags, StartReport } from './flags';
import { type ProcessPhase, stopOnSignals } from './stopping';

export interface Resources {
  memory: Memory;
  bytesInFlight: number;
}

/** A node also names its tables, since direct requests have only a table's number, and tokens its name. */
type Hosted = Service & { tableNameOf?(tableId: number): string | undefined };

export async function host(
  flags: ServeFlags,
  createService: (runtime: Runtime, resources: Resources) => Hosted | Promise<Hosted>,
): Promise<void> {
  const options = { name: flags.id, logLevel: flags.logLevel };
  const log = createLogger(options);
  exitOnUncaughtError(log);
  exitWithSupervisor();
  tuneEngine();
  try {
    const files = securityFilesOf(flags);
    const security = files && loadSecurity(files, log, { tableNameOf: (id) => service.tableNameOf?.(id) });
    const runtime = createRuntime(options, security?.identity);
    const memory = findMemory();
    const bytesInFlight = bytesInFlightFor(memory, flags.sharedMemory === true);
    const service: Hosted = await createService(runtime, { memory, bytesInFlight });
    const onRefusal = addMetrics(runtime.metrics, security);
    const life: ProcessPhase = { phase: 'starting' };
    const limits = limitsFor(bytesInFlight);
    warnOfFewFiles(log);
    const server = await start(service, runtime, flags, { security, limits, onRefusal }, life);
    stopOnSignals(service, server, runtime.log, life, flags.stopDelay);
    await tellSupervisor({ started: true });
  } catch (error) {
    const reason = messageOf(error);
    warn(reason);
    await tellSupervisor({ started: false, reason, portInUse: hasCode(error, StatusCode.ALREADY_EXISTS) });
    process.exit(EXIT_USAGE);
  }
}

async function start(
  service: Service,
  runtime: Runtime,
  flags: ServeFlags,
  options: ServeOptions,
  life: ProcessPhase,
): Promise<GrpcServer> {
  // Checked before anything listens.
  advertised(flags.listen, flags.advertise);
  checkExposure(flags.listen, service, flags, runtime.log);
  if (flags.pageListen) checkExposure(flags.pageListen, service, flags, runtime.log);
  const server = await serveGrpc(flags.listen, service.routes, runtime.log, options);
  const address = advertised(server.address, flags.advertise);
  const metricsListen = flags.metricsListen ?? joinAddress(splitAddress(flags.listen).host, 0);
  const whyNotReady = (): string | undefined => (life.phase === 'serving' ? service.whyNotReady?.() : life.phase);
  const metrics = splitAddress((await serveMetrics(metricsListen, runtime.metrics, whyNotReady)).address);
  const metricsHost = isWildcard(metrics.host) || !flags.metricsListen ? splitAddress(address).host : metrics.host;
  const metricsUrl = `http://${joinAddress(metricsHost, metrics.port)}/metrics`;
  await service.start({ address, metricsUrl, pid: process.pid });
  if (flags.pageListen) await startPage(flags.pageListen, service, flags, options, runtime.log);
  server.setServing(true);
  life.phase = 'serving';
  runtime.log.info({ address, metricsUrl }, 'serving');
  return server;
}

/** Serves a gateway's live map until the process ends. */
async function startPage(
  address: string,
  { routes }: Service,
  { tokens, publicTlsDir }: ServeFlags,
  { security, onRefusal }: ServeOptions,
  log: Logger,
): Promise<void> {
  const { url } = await servePage(address, {
    routes,
    log,
    onRefusal,
    security: security && { access: security.access, tls: pageTlsOf(security.identity, publicTlsDir, log) },
    isLocalOnly: tokens === undefined && isLoopback(splitAddress(address).host),
  });
  log.info({ url }, 'serving the live map');
}

/** Refuses to listen beyond loopback without TLS and tokens, unless --insecure allows it. */
function checkExposure(listen: string, { routes }: Service, flags: ServeFlags, log: Logger): void {
  const { tlsDir, tokens, insecure } = flags;
  const servesClients = routes.some(({ method }) => audienceOf(method.path) === 'public');
  const missing = [...(tlsDir ? [] : ['--tls-dir']), ...(tokens || !servesClients ? [] : ['--tokens'])].join(' and ');
  if (missing === '' || isLoopback(splitAddress(listen).host)) return;
  if (!insecure) throw new UsageError(`${listen} is open to other machines; give ${missing}, or else --insecure`);
  log.warn({ listen }, `open to other machines without ${missing}`);
}

function warnOfFewFiles(log: Logger): void {
  const openFiles = findOpenFileLimit();
  const connections = connectionLimitsFor(openFiles);
  if (connections.clients === MOST_CONNECTIONS.clients) return;
  log.warn({ openFiles, connections }, 'taking fewer connections, since the limit on open files is low');
}

/** Returns what counts a refusal. */
export function addMetrics(metrics: Registry, security?: Pick<Security, 'expiresAtMs'>): (reason: string) => void {
  const help = 'Calls that this process refused or dropped, for their credentials or at a limit.';
  const refusals = counter(metrics, 'refused_calls_total', help, { reason: REFUSAL_REASONS });
  if (security) {
    new Gauge({
      name: 'lhstar_certificate_expiry_timestamp_seconds',
      help: "When the first of this process's certificates expires.",
      registers: [metrics],
      collect() {
        this.set(security.expiresAtMs() / 1000);
      },
    });
  }
  return (reason) => refusals.inc({ reason });
}

function advertised(listening: string, advertise: string | undefined): string {
  // Kubernetes gives a pod its IPv6 address without brackets.
  let address = advertise !== undefined && isIPv6(advertise) ? `[${advertise}]` : (advertise ?? listening);
  if (!/:\d+$/.test(address)) address += `:${splitAddress(listening).port}`;
  if (isWildcard(splitAddress(address).host)) {
    throw new UsageError(`other processes cannot dial ${address}; give --advertise HOST`);
  }
  return address;
}

function isWildcard(hostName: string): boolean {
  return hostName === '0.0.0.0' || hostName === '::';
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
