// Where V8's defaults, which are made for browsers, do not suit a server.
import { type EventLoopUtilization, performance } from 'node:perf_hooks';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { keepShapeOf } from '../../shapes';
import { releaseFreeMemory } from './allocator';

const LOOK_MS = 2000;
/** The second collection finds that little is being allocated, and shrinks the young generation. */
const COLLECT_AT_LOOKS = [4, 8];
const LOOKS_BETWEEN = 64;
/** The share of the time that a quiet process is at work. */
const QUIET_BELOW = 0.1;
const BUSY_ABOVE = 0.25;
/** What malloc may keep unused. A busy process will soon want it again. */
const SLACK_BYTES = { quiet: 12 * 1024 * 1024, busy: 192 * 1024 * 1024 };

export function tuneEngine(): void {
  // Buffers count against the heap's room to grow, and the heap is small because the records are outside it. Left to
  // itself, V8 would mark all of it for every 8 MB that pass through. This is the most room that V8 ever chooses.
  setFlagsFromString('--heap-growing-percent=300');
  keepShapeOf(setImmediate(() => {}));
  const collectWhenQuiet = createCollector();
  let last: EventLoopUtilization | undefined;
  setInterval(() => {
    const { utilization } = performance.eventLoopUtilization(last);
    if (utilization > BUSY_ABOVE) optimizeEagerly();
    collectWhenQuiet(utilization < QUIET_BELOW);
    last = performance.eventLoopUtilization();
  }, LOOK_MS).unref();
}

/**
 * Code that runs once a message would take half a minute of load to be optimized. But a process that only answers
 * probes would spend as much time in the optimizer as in its own code, so this waits for load.
 */
function optimizeEagerly(): void {
  // Later versions have no such flag.
  if (process.versions.v8.startsWith('11.')) setFlagsFromString('--interrupt-budget=16000');
}

/**
 * V8 collects when it needs room. So a process that has fallen quiet would keep the buffers of its last burst, and the
 * slabs that a split has emptied. This collects after a busy spell, and then seldom. It leaves short lulls alone, since
 * a collection at rest costs some of the optimized code.
 */
function createCollector(): (isQuiet: boolean) => void {
  setFlagsFromString('--expose-gc');
  const collect: () => void = runInNewContext('gc');
  const startBytes = unaccountedBytes() ?? 0;
  let quietLooks = 0;
  return (isQuiet) => {
    quietLooks = isQuiet ? quietLooks + 1 : 0;
    if (isDue(quietLooks)) collect();
    // A look later, since another thread frees the buffers.
    const hasCollected = isDue(quietLooks - 1);
    if (quietLooks > COLLECT_AT_LOOKS[1] && !hasCollected) return;
    const grownBytes = (unaccountedBytes() ?? startBytes) - startBytes;
    if (grownBytes > SLACK_BYTES[hasCollected ? 'quiet' : 'busy']) releaseFreeMemory();
  };
}

function isDue(quietLooks: number): boolean {
  return COLLECT_AT_LOOKS.includes(quietLooks) || (quietLooks > 0 && quietLooks % LOOKS_BETWEEN === 0);
}

/** Undefined while the process has no file to spare: on Linux, Node reads its resident size from /proc. */
function unaccountedBytes(): number | undefined {
  try {
    const { rss, heapTotal, external } = process.memoryUsage();
    return rss - heapTotal - external;
  } catch {
    return undefined;
  }
}
