import type { Counter, Histogram, Registry } from 'prom-client';
import { StatusCode } from '../../lib/errors';
import { ResultCode } from '../../lib/messages';
import { counter, histogram, identifyProcess, REQUEST_SECONDS, Tally } from '../../lib/metrics';

const METHODS = [
  'Get',
  'Put',
  'Delete',
  'Increment',
  'Expire',
  'Persist',
  'GetAndRenew',
  'Batch',
  'Scan',
  'Floor',
  'Ceiling',
] as const;
export type MethodName = (typeof METHODS)[number];

/** The calls of the KeyValue service. */
export class GatewayMetrics {
  /** A batch ends with OK even if each of its operations has failed. */
  readonly batchResults: Tally;
  private readonly requests: Counter;
  private readonly durations: Histogram;

  constructor(registry: Registry) {
    identifyProcess(registry, 'gateway');
    this.requests = counter(registry, 'gateway_requests_total', 'Calls that have ended, by their gRPC status.', {
      method: METHODS,
      code: Object.values(StatusCode).filter((name) => typeof name === 'string'),
    });
    this.durations = histogram(
      registry,
      'gateway_request_duration_seconds',
      'How long calls took, with their retries.',
      REQUEST_SECONDS,
      { method: METHODS },
    );
    const help = 'Answers to the operations in batches.';
    this.batchResults = new Tally(registry, 'gateway_batch_results_total', help, 'code', ResultCode);
  }

  ended(method: MethodName, code: StatusCode, elapsedMs: number): void {
    this.requests.inc({ method, code: StatusCode[code] });
    this.durations.observe({ method }, elapsedMs / 1000);
  }
}
