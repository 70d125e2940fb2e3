// The shapes of metric that the services use. Names are given without the prefix `lhstar_`.
import { Counter, Gauge, Histogram, type Registry } from 'prom-client';

export type Labels = Record<string, string>;
export type Sample = [labels: Labels, value: number];
/** Each label with all the values that it can have. */
export type LabelValues = Record<string, readonly string[]>;

export const REQUEST_SECONDS = [0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];

/** Every series starts at 0, since `increase()` misses the increment with which one appears. */
export function counter(registry: Registry, name: string, help: string, labels: LabelValues = {}): Counter {
  const metric = new Counter(describe(registry, name, help, Object.keys(labels)));
  for (const combination of combinationsOf(labels)) metric.inc(combination, 0);
  return metric;
}

export function histogram(
  registry: Registry,
  name: string,
  help: string,
  buckets: number[],
  labels: LabelValues = {},
): Histogram {
  const metric = new Histogram({ ...describe(registry, name, help, Object.keys(labels)), buckets });
  for (const combination of combinationsOf(labels)) metric.zero(combination);
  return metric;
}

/** A gauge that is read at each scrape, and has no series but those that `read` gives then. */
export function gauge(
  registry: Registry,
  name: string,
  help: string,
  labelNames: string[],
  read: () => Sample[],
): void {
  new Gauge({
    ...describe(registry, name, help, labelNames),
    collect() {
      this.reset();
      // Without labels, a reset leaves a series at 0.
      if (labelNames.length === 0) this.remove();
      for (const [labels, value] of read()) this.set(labels, value);
    },
  });
}

/** A counter whose totals are kept elsewhere, and read at each scrape. */
export function total(
  registry: Registry,
  name: string,
  help: string,
  labelNames: string[],
  read: () => Sample[],
): void {
  new Counter({
    ...describe(registry, name, help, labelNames),
    collect() {
      this.reset();
      for (const [labels, value] of read()) this.inc(labels, value);
    },
  });
}

/** Counts the members of a protobuf enum, cheaply enough to be called for every operation. */
export class Tally {
  private readonly counts: Float64Array;

  constructor(registry: Registry, name: string, help: string, label: string, members: Record<number, string>) {
    const names: string[] = [];
    while (members[names.length] !== undefined) names.push(members[names.length]);
    this.counts = new Float64Array(names.length);
    total(registry, name, help, [label], () => names.map((it, member) => [{ [label]: it }, this.counts[member]]));
  }

  /** A number that the enum lacks counts as its first member, UNSPECIFIED. */
  add(member: number): void {
    this.counts[member >= 0 && member < this.counts.length ? member : 0]++;
  }
}

/** Lets a query tell lhstar's `process_*` and `nodejs_*` series from those of other programs. */
export function identifyProcess(registry: Registry, role: 'coordinator' | 'gateway' | 'bucket'): void {
  gauge(registry, 'process_info', 'Always 1, with what this process is.', ['role'], () => [[{ role }, 1]]);
}

function describe(registry: Registry, name: string, help: string, labelNames: string[]) {
  return { name: `lhstar_${name}`, help, labelNames, registers: [registry] };
}

function combinationsOf(labels: LabelValues): Labels[] {
  let combinations: Labels[] = [{}];
  for (const [label, values] of Object.entries(labels)) {
    combinations = combinations.flatMap((others) => values.map((value) => ({ ...others, [label]: value })));
  }
  return combinations;
}
