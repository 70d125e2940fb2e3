import { setTimeout as sleep } from 'node:timers/promises';
import { statusAsText } from '../../cli/status';
import type { Admin, GetStatusResponse } from '../../client';

const POLL_MS = 100;
const LINE_EVERY_MS = 500;
const PATIENCE_MS = 180_000;

export function chapter(title: string): void {
  console.log(`\n== ${title}`);
}

export function say(line: string): void {
  console.log(`${process.uptime().toFixed(1).padStart(5)} s  ${line}`);
}

/** The part of `lhstar status` that maps the groups. */
export function showMap(status: GetStatusResponse): void {
  console.log(`\n${statusAsText(status).split('\n\n')[1]}\n`);
}

/** Polls the status until `isDone`, and prints `describe` as it changes. */
export async function watch(
  admin: Admin,
  describe: (status: GetStatusResponse) => string,
  isDone: (status: GetStatusResponse) => boolean,
): Promise<GetStatusResponse> {
  const deadlineMs = performance.now() + PATIENCE_MS;
  let last = { line: '', atMs: 0 };
  for (;;) {
    const status = await admin.status();
    const [line, done, nowMs] = [describe(status), isDone(status), performance.now()];
    if (line !== last.line && (done || nowMs - last.atMs >= LINE_EVERY_MS)) {
      say(line);
      last = { line, atMs: nowMs };
    }
    if (done) return status;
    if (nowMs > deadlineMs) throw new Error(`gave up waiting: ${[line, ...status.problems].join('; ')}`);
    await sleep(POLL_MS);
  }
}

/** Such as `14 degraded, 34 ready`. */
export function countStates({ tables }: GetStatusResponse): string {
  const states = tables[0].buckets.map(({ state }) => state).sort();
  return [...new Set(states)].map((state) => `${states.filter((it) => it === state).length} ${state}`).join(', ');
}

/** A counter from /metrics, summed over the nodes that are up. */
export async function sumOverNodes({ nodes }: GetStatusResponse, metric: string): Promise<number> {
  let sum = 0;
  for (const { role, state, metricsUrl } of nodes) {
    if (state !== 'up' || !['bucket', 'spare'].includes(role)) continue;
    const text = await (await fetch(metricsUrl)).text();
    sum += Number(new RegExp(`^${metric}(?:{.*})? (\\S+)$`, 'm').exec(text)?.[1] ?? 0);
  }
  return sum;
}
