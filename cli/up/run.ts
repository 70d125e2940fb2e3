import { messageOf } from '../../lib/errors';
import type { Logger } from '../../lib/runtime';
import { loadSecurity } from '../../lib/runtime/system/security';
import { resolveTableOptions, schemeOptions } from '../../lib/schemes';
import { serveGrpc } from '../../lib/transport/server';
import { settingsFrom } from '../cluster-options';
import { UsageError } from '../context';
import { exitCodeOf } from '../exit-codes';
import { print, warn } from '../output';
import { pageUrl } from '../page/server';
import { securityFilesOf } from '../server-options';
import { tableOptionsFrom } from '../table-options';
import { ClusterDirectory } from './directory';
import type { UpFlags } from './flags';
import { rotateLogs } from './logs';
import { LOOPBACK, reservePagePort, reservePort } from './ports';
import { waitUntilReady } from './readiness';
import { Supervisor } from './supervisor';

const ROTATE_EVERY_MS = 2000;

/** The supervisor's own output is for the person at the terminal. */
const terminalLog: Logger = {
  debug() {},
  info() {},
  warn: (fields, message) => warn(`${message}: ${(fields as { reason?: string }).reason}`),
  error: (fields, message) => warn(`${message}: ${messageOf((fields as { error?: unknown }).error)}`),
};

/** Resolves once the cluster is ready. The process then lives until a signal stops it. */
export async function runCluster(flags: UpFlags): Promise<void> {
  const tableOptions = tableOptionsFrom(flags);
  settingsFrom(flags);
  const resolved = resolveTableOptions(tableOptions);
  const { count, cause } = schemeOptions(resolved.scheme).leastNodes(resolved);
  if (flags.maxNodes < count) throw new UsageError(`${cause} needs --max-nodes ${count} or more`);
  const files = securityFilesOf(flags);
  const security = files && loadSecurity(files, terminalLog);
  const first = { endpoint: await reservePort(flags.port), page: await reservePagePort(flags) };
  const directory = new ClusterDirectory(flags.dir, flags.durability, flags.coordinators);
  const { restarted, publicKeys } = await directory.open();

  const supervisor = new Supervisor(flags, directory, publicKeys);
  let stopping = false;
  const stop = async (exitCode: number): Promise<void> => {
    if (stopping) return;
    stopping = true;
    await supervisor.stop();
    process.exit(exitCode);
  };
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stop(0));
  setInterval(() => rotateLogs(directory.logs).catch(() => {}), ROTATE_EVERY_MS);
  try {
    const server = await serveGrpc(`${LOOPBACK}:0`, supervisor.routes, terminalLog, { security });
    server.setServing(true);
    const { endpoint, page } = await supervisor.start(server.address, first);
    await waitUntilReady({ address: endpoint, identity: security?.identity }, restarted, tableOptions);
    if (stopping) return;
    warn(`the live map is at ${pageUrl(page, security !== undefined)}`);
    print(`ready ${endpoint}`);
  } catch (error) {
    if (!stopping) warn(messageOf(error));
    await stop(exitCodeOf(error));
  }
}
