// The PromQL that dashboards and alerts share. Metrics are named without the prefix `lhstar_`.

/** What tells clusters apart. Under `lhstar up` no series has these labels, and all fall into one group. */
const CLUSTER = ['namespace', 'lhstar_cluster'];
export const PROCESS = ['pod', 'instance'];

export function by(operator: string, expression: string, ...labels: string[]): string {
  return `${operator} by (${[...CLUSTER, ...labels].join(', ')}) (${expression})`;
}

export function withLabel(expression: string, label: string, value: string): string {
  return `label_replace(${expression}, "${label}", "${value}", "", "")`;
}

/** Writes selectors, for one cluster or for all, and rates over one window. */
export class Queries {
  constructor(
    private readonly matchers: string[],
    private readonly window: string,
  ) {}

  /** For a metric with its whole name. */
  select(name: string, ...matchers: string[]): string {
    const all = [...this.matchers, ...matchers];
    return all.length === 0 ? name : `${name}{${all.join(', ')}}`;
  }

  metric(name: string, ...matchers: string[]): string {
    return this.select(`lhstar_${name}`, ...matchers);
  }

  rate(name: string, labels: string[] = [], ...matchers: string[]): string {
    return by('sum', `rate(${this.metric(name, ...matchers)}[${this.window}])`, ...labels);
  }

  increase(name: string, ...labels: string[]): string {
    return by('sum', `increase(${this.metric(name)}[${this.window}])`, ...labels);
  }

  quantile(quantile: number, name: string, labels: string[] = [], ...matchers: string[]): string {
    return `histogram_quantile(${quantile}, ${this.rate(`${name}_bucket`, [...labels, 'le'], ...matchers)})`;
  }

  mean(name: string, labels: string[] = []): string {
    return `${this.rate(`${name}_sum`, labels)} / ${this.rate(`${name}_count`, labels)}`;
  }

  failureRatio({ metric, failures }: Path): string {
    return `${this.rate(metric, [], failures)} / ${this.rate(metric)}`;
  }
}

/** A place where answers are counted, with the codes that are the cluster's fault and not the caller's. */
export interface Path {
  name: string;
  metric: string;
  failures: string;
}

const FAILED_RESULTS = 'code=~"UNAVAILABLE|DATA_LOSS|EXHAUSTED|OUTCOME_UNKNOWN"';
const FAILED_CALLS = 'code=~"UNAVAILABLE|DATA_LOSS|RESOURCE_EXHAUSTED|DEADLINE_EXCEEDED|UNKNOWN|INTERNAL"';

export const PATHS: Path[] = [
  { name: 'nodes', metric: 'bucket_results_total', failures: FAILED_RESULTS },
  { name: 'gateway calls', metric: 'gateway_requests_total', failures: FAILED_CALLS },
  { name: 'gateway batches', metric: 'gateway_batch_results_total', failures: FAILED_RESULTS },
];
