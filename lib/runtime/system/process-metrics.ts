// Node's standard metrics.
import { createHistogram, type RecordableHistogram } from 'node:perf_hooks';
import { collectDefaultMetrics, Gauge, Registry } from 'prom-client';

const DAY_MS = 86_400_000;
const LAG_FIGURES: Record<string, (lags: RecordableHistogram) => number> = {
  min: (lags) => lags.min,
  max: (lags) => lags.max,
  mean: (lags) => lags.mean,
  stddev: (lags) => lags.stddev,
  p50: (lags) => lags.percentile(50),
  p90: (lags) => lags.percentile(90),
  p99: (lags) => lags.percentile(99),
};

/**
 * The library measures the event loop's lag with a timer of its own, which would wake an idle process more often than
 * all its work does. So that timer is put off, and the same metrics tell how late the process's own timers are.
 */
export function createProcessMetrics(): { registry: Registry; onLate(lateMs: number): void } {
  const registry = new Registry();
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: DAY_MS });
  // Gauges named like counters, against Prometheus's naming rules. Each has a twin without the suffix.
  for (const kind of ['handles', 'requests', 'resources']) registry.removeSingleMetric(`nodejs_active_${kind}_total`);
  const lagsInMicroseconds = createHistogram();
  for (const [figure, read] of Object.entries(LAG_FIGURES)) {
    const name = `nodejs_eventloop_lag_${figure}_seconds`;
    registry.removeSingleMetric(name);
    new Gauge({
      name,
      help: `How late timers have run since the last scrape: the ${figure}.`,
      registers: [registry],
      collect() {
        this.set(lagsInMicroseconds.count === 0 ? 0 : read(lagsInMicroseconds) / 1e6);
        // A scrape reads every gauge in one turn.
        setImmediate(() => lagsInMicroseconds.reset());
      },
    });
  }
  return { registry, onLate: (lateMs) => lagsInMicroseconds.record(Math.ceil(1000 * lateMs) || 1) };
}
