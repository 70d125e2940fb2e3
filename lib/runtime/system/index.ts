// The Runtime of a real process: the system's clock, disk and network, with a log and metrics. The other files of this
// folder are what else a process needs of its machine: locks, memory limits, certificate files and V8's settings.
import pino from 'pino';
import type { Credentials } from '../../transport/tls';
import type { Logger, Runtime } from '..';
import { createClientRuntime } from './client';
import { SystemClock } from './clock';
import { SystemDisk } from './disk';
import { createProcessMetrics } from './process-metrics';

export { type MetricsServer, serveMetrics } from './metrics-server';

export interface RuntimeOptions {
  /** The process's id, which every log line carries. */
  name: string;
  /** debug, info, warn, error or silent. */
  logLevel: string;
}

/** The real machine. */
export function createRuntime(options: RuntimeOptions, credentials?: Credentials): Runtime & { close(): void } {
  const { registry, onLate } = createProcessMetrics();
  return {
    ...createClientRuntime(credentials, 'peer', new SystemClock(onLate)),
    disk: new SystemDisk(),
    log: createLogger(options),
    metrics: registry,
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
