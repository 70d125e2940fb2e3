// How much memory this process may count on, and how it is shared out.
import { readFileSync } from 'node:fs';
import { freemem, totalmem } from 'node:os';
import { dirname, join } from 'node:path';
import { MAX_BYTES_IN_FLIGHT, MIN_BYTES_IN_FLIGHT } from '../../transport/admission';

const MIB = 1024 * 1024;
/** Node itself, its heap and its buffers. */
const PROCESS_BYTES = 128 * MIB;
const MIN_BUDGET_BYTES = 16 * MIB;
/** About as many as a small cluster under `up` has. */
const SHARING_PROCESSES = 8;

export interface Memory {
  limitBytes: number;
  /** What nobody under the limit has taken. Page cache counts as free. */
  freeBytes(): number;
}

/** The tightest of this process's cgroup and those above it, or else the machine. `root` is for tests. */
export function findMemory(root = '/'): Memory {
  let memory: Memory = { limitBytes: totalmem(), freeBytes: keepingLast(machineFreeBytes, freemem()) };
  const { mount, path, version } = findCgroup(root);
  // In a container the path may be the host's, of which only the mount itself exists.
  for (let level = path; ; level = dirname(level)) {
    const directory = join(mount, level);
    const limitBytes = Number.parseInt(read(directory, version === 1 ? 'memory.limit_in_bytes' : 'memory.max'), 10);
    if (limitBytes < memory.limitBytes) {
      const used = keepingLast(() => usedBytes(directory, version), 0);
      memory = { limitBytes, freeBytes: () => limitBytes - used() };
    }
    if (level === dirname(level)) return memory;
  }
}

export function findCgroup(root = '/'): { mount: string; path: string; version: 1 | 2 } {
  const membership = read(root, 'proc/self/cgroup');
  const first = /^\d+:(?:[^:]*,)?memory(?:,[^:]*)?:(\/.*)$/m.exec(membership)?.[1];
  if (first !== undefined) return { mount: join(root, 'sys/fs/cgroup/memory'), path: first, version: 1 };
  return { mount: join(root, 'sys/fs/cgroup'), path: /^0::(\/.*)$/m.exec(membership)?.[1] ?? '/', version: 2 };
}

/** For a node with a limit of its own. The other half is for requests in flight, and garbage not yet collected. */
export function ownBudget({ limitBytes }: Pick<Memory, 'limitBytes'>): number {
  return Math.max(MIN_BUDGET_BYTES, Math.floor(limitBytes / 2) - PROCESS_BYTES);
}

/** For nodes under one limit. Each sees the same free memory, so each counts on a part of it, and asks again soon. */
export function sharedBudget(memory: Memory): (usedBytes: number) => number {
  const reserveBytes = clamp(memory.limitBytes / 4, 256 * MIB, 512 * MIB);
  return (used) => Math.max(0, used + (memory.freeBytes() - reserveBytes) / 4);
}

export function bytesInFlightFor({ limitBytes }: Pick<Memory, 'limitBytes'>, isShared: boolean): number {
  const shareBytes = isShared ? limitBytes / SHARING_PROCESSES : limitBytes;
  return MIB * Math.floor(clamp(shareBytes / 16, MIN_BYTES_IN_FLIGHT, MAX_BYTES_IN_FLIGHT) / MIB);
}

/**
 * The figures come from files, which cannot be read while the process has too many open. The last figure then stands.
 * A made-up one would lift a node's budget, or take it away and refuse every write.
 */
function keepingLast(measure: () => number | undefined, fallback: number): () => number {
  let last = measure() ?? fallback;
  return () => {
    last = measure() ?? last;
    return last;
  };
}

/** Shared memory looks like page cache, but cannot be dropped. */
function usedBytes(directory: string, version: 1 | 2): number | undefined {
  const statistics = read(directory, 'memory.stat');
  if (statistics === '') return undefined;
  const names = version === 1 ? ['total_rss', 'total_shmem'] : ['anon', 'shmem', 'sock'];
  return names.reduce((sum, name) => sum + Number(new RegExp(`^${name} (\\d+)$`, 'm').exec(statistics)?.[1] ?? 0), 0);
}

/** Only Linux counts its cache as available. Elsewhere the figure is near zero on any machine that is in use. */
function machineFreeBytes(): number | undefined {
  if (process.platform !== 'linux') return totalmem() / 2 - SHARING_PROCESSES * process.memoryUsage.rss();
  // Node's freemem reads the same line, but if it cannot, it gives a figure that counts the cache as used.
  const kibibytes = /^MemAvailable: +(\d+) kB$/m.exec(read('/proc', 'meminfo'))?.[1];
  return kibibytes === undefined ? undefined : Number(kibibytes) * 1024;
}

function read(directory: string, name: string): string {
  try {
    return readFileSync(join(directory, name), 'utf8');
  } catch {
    return '';
  }
}

function clamp(value: number, least: number, most: number): number {
  return Math.max(least, Math.min(most, value));
}
