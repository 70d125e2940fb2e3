// The page shows the certificates that gRPC shows. Its handshake is its own, since it speaks HTTP/1.1 and must not
// make a browser ask its user for a client certificate.
import { join } from 'node:path';
import { createSecureContext, type SecureContext } from 'node:tls';
import type { Logger } from '../../lib/runtime';
import { watchFiles } from '../../lib/runtime/system/watched-files';
import { checkPair } from '../../lib/security/certificates';
import { textOf } from '../../lib/security/tokens';
import type { Identity } from '../../lib/transport/tls';

export interface PageTls {
  /** Asked for each connection. A browser that is given an IP address sends no name. */
  contextFor(serverName?: string): SecureContext;
  close(): void;
}

export function pageTlsOf(identity: Identity, publicTlsDir: string | undefined, log: Logger): PageTls {
  let publicContext: SecureContext | undefined;
  const paths = publicTlsDir ? [join(publicTlsDir, 'tls.crt'), join(publicTlsDir, 'tls.key')] : [];
  const apply = (contents: Buffer[]): void => {
    const [certificate, key] = contents.map((bytes, index) => ({ path: paths[index], text: textOf(bytes) }));
    checkPair(certificate, key, Date.now());
    publicContext = createSecureContext({ cert: certificate.text, key: key.text, minVersion: 'TLSv1.2' });
  };
  return {
    close: publicTlsDir ? watchFiles({ what: "page's certificate", paths, apply }, log) : () => {},
    contextFor: (name) => (publicContext && name !== identity.peerName ? publicContext : identity.tlsFor().context),
  };
}
