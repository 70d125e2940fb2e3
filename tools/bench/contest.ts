import { setTimeout as sleep } from 'node:timers/promises';
import { type LoadResult, median, runLoad } from '../../cli/bench/load';
import type { Records, Store } from '../../cli/bench/records';
import { operationFor, type Workload } from '../../cli/bench/workloads';
import type { Settings } from './job';
import { rounded, spread } from './report';
import { processorMicroseconds, type System } from './systems/processes';

/** A new process takes seconds of load until its code is compiled. */
export const FIRST_WARM_UP_MS = 6000;
const WARM_UP_MS = 500;
const warmed = new WeakSet<Contender>();

export interface Contender {
  name: string;
  system: System;
  /** In place of the system's own. */
  store?: Store;
  records: Records;
}

export interface Load {
  workload: Workload;
  inFlight: number;
  draws: Uint32Array;
}

interface Run extends LoadResult {
  /** Processor time for an operation, in microseconds. */
  clientTime: number;
  serverTime: number;
}

export class Standing {
  readonly runs: Run[] = [];
  static readonly HEADER = ['', 'A second', 'p50, ms', 'p99, ms', 'CPU, µs: client + servers'];

  constructor(readonly name: string) {}

  medianOf(figure: keyof Run): number {
    return median(this.runs.map((run) => run[figure]));
  }

  get cells(): string[] {
    const latencies = [this.medianOf('p50Ms'), this.medianOf('p99Ms')].map(rounded);
    const times = [this.medianOf('clientTime'), this.medianOf('serverTime')].map((it) => it.toFixed(it < 100 ? 1 : 0));
    return [this.name, spread(this.runs.map(({ perSecond }) => perSecond)), ...latencies, times.join(' + ')];
  }
}

/** The median of the ratios of runs that were next to each other. */
export function ratioOf(ours: Standing, theirs: Standing, figure: keyof Run = 'perSecond'): number {
  return median(ours.runs.map((run, number) => run[figure] / theirs.runs[number][figure]));
}

/** The contenders take turns, so that drift in the machine hits all alike. */
export async function alternate(contenders: Contender[], load: Load, settings: Settings): Promise<Standing[]> {
  for (const contender of contenders) {
    if (!warmed.has(contender)) await runOnce(contender, { ...load, workload: 'a' }, FIRST_WARM_UP_MS);
    warmed.add(contender);
    await runOnce(contender, load, WARM_UP_MS);
  }
  const standings = contenders.map(({ name }) => new Standing(name));
  for (let run = 0; run < settings.runs; run++) {
    for (let turn = 0; turn < contenders.length; turn++) {
      const place = (run + turn) % contenders.length;
      standings[place].runs.push(await runOnce(contenders[place], load, 1000 * settings.seconds));
    }
  }
  return standings;
}

async function runOnce({ system, store, records }: Contender, load: Load, durationMs: number): Promise<Run> {
  const operation = operationFor(load.workload, records, store ?? system.store, load.draws);
  const pids = await system.pids();
  const [clientBefore, serversBefore] = [process.cpuUsage(), processorMicroseconds(pids)];
  const result = await runLoad(load.inFlight, sleep(durationMs), operation);
  const { user, system: kernel } = process.cpuUsage(clientBefore);
  const serverTime = (processorMicroseconds(pids) - serversBefore) / result.operations;
  return { ...result, clientTime: (user + kernel) / result.operations, serverTime };
}
