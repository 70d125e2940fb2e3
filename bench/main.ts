// Exits with 1 if a target is missed or an answer is wrong, and with 2 on wrong usage.
import { parseArgs } from 'node:util';
import { messageOf } from '../lib/errors';
import { failover } from './failover';
import type { Job, Settings } from './job';
import { orderedGaps, orderedLoad } from './ordered';
import { reads } from './reads';
import { Report } from './report';
import { saturation } from './saturation';
import { writes } from './writes';

const JOBS: Record<string, Job> = {
  reads,
  writes,
  failover,
  saturation,
  'ordered-gaps': orderedGaps,
  'ordered-load': orderedLoad,
};
const USAGE = `node dist/bench/main.js [--runs 5] [--seconds 3] [${Object.keys(JOBS).join('|')}]...`;

function count(flag: string, text: string): number {
  if (!/^[1-9]\d{0,2}$/.test(text)) throw new Error(`${flag} must be a whole number from 1 to 999, not ${text}`);
  return Number(text);
}

function parse(): { names: string[]; settings: Settings } {
  try {
    const options = { runs: { type: 'string' }, seconds: { type: 'string' } } as const;
    const { values, positionals } = parseArgs({ options, allowPositionals: true });
    const unknown = positionals.find((name) => !Object.hasOwn(JOBS, name));
    if (unknown !== undefined) throw new Error(`there is no benchmark ${unknown}`);
    const settings = { runs: count('--runs', values.runs ?? '5'), seconds: count('--seconds', values.seconds ?? '3') };
    return { names: positionals.length > 0 ? positionals : Object.keys(JOBS), settings };
  } catch (error) {
    console.error(`${messageOf(error)}; usage: ${USAGE}`);
    return process.exit(2);
  }
}

async function main(): Promise<void> {
  const { names, settings } = parse();
  // An exit stops the clusters; death by a signal would not.
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(130));
  const report = new Report();
  report.hardware();
  console.log(`Each figure is from ${settings.runs} runs, of ${settings.seconds} s where it is a rate.`);
  for (const name of names) {
    await JOBS[name](settings, report).catch((error) => report.target(`${name} failed: ${messageOf(error)}`, false));
  }
  console.log(report.missed.length === 0 ? '\nEvery target was met.' : `\nTargets missed: ${report.missed.length}`);
  process.exit(report.missed.length === 0 ? 0 : 1);
}

void main();
