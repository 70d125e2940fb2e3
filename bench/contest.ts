import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from './job';
import { type Operation, runLoad } from './load';

const WARM_UP_MS = 2000;

export interface Contender {
  name: string;
  operation: Operation;
}

/** Each contender's operations a second, run by run. They take turns, so that drift in the machine hits all alike. */
export async function alternate(contenders: Contender[], inFlight: number, settings: Settings): Promise<number[][]> {
  for (const { operation } of contenders) await runLoad(inFlight, sleep(WARM_UP_MS), operation);
  const samples = contenders.map((): number[] => []);
  for (let run = 0; run < settings.runs; run++) {
    for (let turn = 0; turn < contenders.length; turn++) {
      const place = (run + turn) % contenders.length;
      const { perSecond } = await runLoad(inFlight, sleep(1000 * settings.seconds), contenders[place].operation);
      samples[place].push(perSecond);
    }
  }
  return samples;
}
