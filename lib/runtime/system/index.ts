// The Runtime of a real process: the system's clock, disk and network, with a log and metrics. The other files of this
// folder are what else a process needs of its machine: locks, memory limits, certificate files and V8's settings.
import pino from 'pino';
import { collectDefaultMetrics, Registry } from 'prom-client';
import type { Credentials } from '../../transport/tls';
import type { Logger, Runtime } from '..';
import { createClientRuntime } from './client';
import { SystemDisk } from './disk';

export { type MetricsServer, serveMetrics } from './metrics-server';

export interface RuntimeOptions {
  /** The process's id, which every log line carries. */
  name: string;
  /** debug, info, warn, error or silent. */
  logLevel: string;
}

/** The real machine. */
export function createRuntime(options: RuntimeOptions, credentials?: Credentials): Runtime & { close(): void } {
  return {
    ...createClientRuntime(credentials, 'peer'),
    disk: new SystemDisk(),
    log: createLogger(options),
    metrics: createRegistry(),
  };
}

const ignore = (): void => {};

export function createLogger({ name, logLevel }: RuntimeOptions): Logger {
  // A full disk or a closed pipe costs log lines, not the process.
  process.stderr.off('error', ignore).on('error', ignore);
  return pino(
    {
      level: logLevel,
      base: { name, pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
      serializers: { error: pino.stdSerializers.err },
    },
    process.stderr,
  );
}

function createRegistry(): Registry {
  const registry = new Registry();
  // At the default of 10 ms, dozens of idle nodes on one machine would wake thousands of times a second.
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 100 });
  // Gauges named like counters, against Prometheus's naming rules. Each has a twin without the suffix.
  for (const kind of ['handles', 'requests', 'resources']) registry.removeSingleMetric(`nodejs_active_${kind}_total`);
  return registry;
}
