import type { Logger, Service } from '../../lib/runtime';
import { splitAddress } from '../../lib/transport/address';
import type { ServeOptions } from '../../lib/transport/server';
import { pageTlsOf } from '../page/certificates';
import { isLoopback } from '../page/loopback';
import { servePage } from '../page/server';
import type { ServeFlags } from './flags';

/** Serves a gateway's live map until the process ends. */
export async function startPage(
  address: string,
  { routes }: Service,
  { tokens, publicTlsDir }: ServeFlags,
  { security, onRefusal }: ServeOptions,
  log: Logger,
): Promise<void> {
  const { url } = await servePage(address, {
    routes,
    log,
    onRefusal,
    security: security && { access: security.access, tls: pageTlsOf(security.identity, publicTlsDir, log) },
    isLocalOnly: tokens === undefined && isLoopback(splitAddress(address).host),
  });
  log.info({ url }, 'serving the live map');
}
