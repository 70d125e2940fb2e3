// Exits with 1 if a target is missed or an answer is wrong, and with 2 on wrong usage.
import { parseArgs } from 'node:util';
import { messageOf } from '../../lib/errors';
import { failover } from './failover';
import type { Job, Settings } from './job';
import { kernel } from './kernel';
import { largeLoad, smallLoad } from './load';
import { losses } from './losses';
import { memory } from './memory';
import { orderedGaps, orderedLoad } from './ordered';
import { rebuild } from './rebuild';
import { describeMachine, Report } from './report';
import { expiry, resting } from './resting';
import { saturation } from './saturation';
import { sizing } from './sizing';
import { tail } from './tail';
import { besideEtcd, besideRedis, routes } from './throughput';

const JOBS: Record<string, Job> = {
  memory,
  'small-load': smallLoad,
  'large-load': largeLoad,
  resting,
  expiry,
  redis: besideRedis,
  etcd: besideEtcd,
  routes,
  losses,
  failover,
  tail,
  rebuild,
  saturation,
  kernel,
  sizing,
  'ordered-gaps': orderedGaps,
  'ordered-load': orderedLoad,
};
const USAGE = `node dist/tools/bench/main.js [--runs 3] [--seconds 1] [--loads 3] [--write] [${Object.keys(JOBS).join('|')}]...`;

function count(flag: string, text: string): number {
  if (!/^[1-9]\d{0,2}$/.test(text)) throw new Error(`${flag} must be a whole number from 1 to 999, not ${text}`);
  return Number(text);
}

function parse(): { names: string[]; settings: Settings; writesDocs: boolean } {
  try {
    const text = { type: 'string' } as const;
    const options = { runs: text, seconds: text, loads: text, write: { type: 'boolean' } } as const;
    const { values, positionals } = parseArgs({ options, allowPositionals: true });
    const unknown = positionals.find((name) => !Object.hasOwn(JOBS, name));
    if (unknown !== undefined) throw new Error(`there is no benchmark ${unknown}`);
    const settings = {
      runs: count('--runs', values.runs ?? '3'),
      seconds: count('--seconds', values.seconds ?? '1'),
      loads: count('--loads', values.loads ?? '3'),
    };
    return {
      names: positionals.length > 0 ? positionals : Object.keys(JOBS),
      settings,
      writesDocs: values.write === true,
    };
  } catch (error) {
    console.error(`${messageOf(error)}; usage: ${USAGE}`);
    return process.exit(2);
  }
}

async function main(): Promise<void> {
  const { names, settings, writesDocs } = parse();
  // An exit stops the clusters; death by a signal would not.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(130));
  console.log(describeMachine());
  console.log(`Each figure is from ${settings.runs} runs, of ${settings.seconds} s where it is a rate.\n`);
  const missed: string[] = [];
  for (const name of names) {
    console.log(`## ${name}\n`);
    const report = new Report(name, settings);
    try {
      await JOBS[name](settings, report);
      report.finish();
      if (writesDocs) report.writeDocs();
      missed.push(...report.missed);
    } catch (error) {
      console.log(`It failed: ${messageOf(error)}\n`);
      missed.push(`${name} failed`);
    }
  }
  console.log(missed.length === 0 ? 'Every target was met.' : `Missed: ${missed.join('; ')}`);
  process.exit(missed.length === 0 ? 0 : 1);
}

void main();
