// How many connections a process takes from others. Each is an open file, and the system limits those. Whatever is not
// shared out here is the reserve: for journals, for connections to and from peers, and for Node itself.
import { readFileSync } from 'node:fs';

export interface ConnectionLimits {
  /** gRPC connections on which a public call has been admitted. */
  clients: number;
  /** gRPC connections that are not known to be a client's or a peer's. */
  strangers: number;
  page: number;
  metrics: number;
}

/** What a process takes if it may open enough files. */
export const MOST_CONNECTIONS: ConnectionLimits = { clients: 1024, strangers: 512, page: 256, metrics: 64 };

const LEAST_RESERVED_FILES = 128;
const RESERVED_SHARE = 1 / 4;
/** Under a limit that leaves less, each listener still takes a connection or two. */
const LEAST_SHARED_FILES = 32;
/** The usual soft limit, for a system that does not tell. */
const ASSUMED_OPEN_FILES = 1024;

export function connectionLimitsFor(openFiles = findOpenFileLimit()): ConnectionLimits {
  const unreservedFiles = Math.min(openFiles - LEAST_RESERVED_FILES, openFiles * (1 - RESERVED_SHARE));
  const sharedFiles = Math.max(LEAST_SHARED_FILES, unreservedFiles);
  const limitOf = (kind: keyof ConnectionLimits, share: number): number =>
    Math.min(MOST_CONNECTIONS[kind], Math.floor(sharedFiles * share));
  return {
    clients: limitOf('clients', 9 / 16),
    strangers: limitOf('strangers', 4 / 16),
    page: limitOf('page', 2 / 16),
    metrics: limitOf('metrics', 1 / 16),
  };
}

/** The soft limit, which Node raises to the hard one as it starts. May be Infinity. */
export function findOpenFileLimit(): number {
  const limit = limitInProc() ?? limitInReport();
  return limit === 'unlimited' ? Number.POSITIVE_INFINITY : Number(limit ?? ASSUMED_OPEN_FILES);
}

function limitInProc(): string | undefined {
  try {
    return /^Max open files +(\d+|unlimited) /m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1];
  } catch {
    return undefined;
  }
}

/** For systems without /proc. It is the second choice because a report gathers much else. */
function limitInReport(): string | number | undefined {
  const report = process.report.getReport() as { userLimits?: { open_files?: { soft: string | number } } };
  return report.userLimits?.open_files?.soft;
}
