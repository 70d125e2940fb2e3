// Where V8's defaults, which are made for browsers, do not suit a server.
import { performance } from 'node:perf_hooks';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const LOOK_MS = 2000;
const MOST_LOOKS_BETWEEN = 64;
/** The share of the time that a quiet process is at work. */
const QUIET_BELOW = 0.1;

export function tuneEngine(): void {
  // Code that runs once a message would take half a minute of load to be optimized, and a spare starts cold.
  // Later versions have no such flag.
  if (process.versions.v8.startsWith('11.')) setFlagsFromString('--interrupt-budget=16000');
  collectWhenQuiet();
}

/**
 * V8 collects when it needs room. So a process that has fallen quiet would keep the buffers of its last burst, and the
 * slabs that a split has emptied. This collects soon after a busy spell, and then more and more seldom.
 */
function collectWhenQuiet(): void {
  setFlagsFromString('--expose-gc');
  const collect: () => void = runInNewContext('gc');
  let last = performance.eventLoopUtilization();
  let quietLooks = 0;
  setInterval(() => {
    quietLooks = performance.eventLoopUtilization(last).utilization < QUIET_BELOW ? quietLooks + 1 : 0;
    if (Number.isInteger(Math.log2(quietLooks)) || (quietLooks > 0 && quietLooks % MOST_LOOKS_BETWEEN === 0)) collect();
    last = performance.eventLoopUtilization();
  }, LOOK_MS).unref();
}
