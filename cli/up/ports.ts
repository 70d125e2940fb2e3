import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';
import { hasCode, StatusCode } from '../../lib/errors';
import { lockName } from '../../lib/runtime/system/lock';
import { listen } from '../../lib/transport/listen';
import { UsageError } from '../context';
import { DEFAULT_PAGE_PORT, type UpFlags } from './flags';

export const LOOPBACK = '127.0.0.1';

// Below the ephemeral ports of Linux (from 32768) and macOS, and below Kubernetes node ports. An outgoing
// connection could take one of those while the process that owns it restarts.
const FIRST_PORT = 10_000;
const LAST_PORT = 29_999;
const ATTEMPTS = 200;

/**
 * Returns the address of `port`, or of a free port for 0. Until this process ends, no other `lhstar up`
 * takes the port, not even while nothing listens on it.
 */
export async function reservePort(port: number, flag = '--port'): Promise<string> {
  for (let attempt = 0; attempt < (port === 0 ? ATTEMPTS : 1); attempt++) {
    const address = `${LOOPBACK}:${port || randomInt(FIRST_PORT, LAST_PORT + 1)}`;
    if ((await lockName(address)) && (await isFree(address))) return address;
  }
  if (port === 0) throw new UsageError(`found no free port from ${FIRST_PORT} to ${LAST_PORT}`);
  throw new UsageError(`cannot listen on ${LOOPBACK}:${port}: the port is in use; choose another with ${flag}`);
}

/** Without --page-port, a free port will do if the default is taken. With --port 0, the default is left to other clusters. */
export function reservePagePort({ port, pagePort }: UpFlags): Promise<string> {
  if (pagePort !== undefined) return reservePort(pagePort, '--page-port');
  return port === 0 ? reservePort(0) : reservePort(DEFAULT_PAGE_PORT).catch(() => reservePort(0));
}

export async function isFree(address: string): Promise<boolean> {
  const probe = createServer((socket) => socket.destroy());
  try {
    await listen(probe, address);
  } catch (error) {
    if (hasCode(error, StatusCode.ALREADY_EXISTS)) return false;
    throw error;
  }
  await new Promise((resolve) => probe.close(resolve));
  return true;
}
