// A process's certificates and tokens, kept in step with their files.
import { join } from 'node:path';
import { Access } from '../../security/access';
import {
  checkPair,
  checkPeerChain,
  DEFAULT_PEER_NAME,
  type PemFile,
  parseCertificates,
} from '../../security/certificates';
import { parseTokenFile, textOf } from '../../security/tokens';
import { Identity, type TlsMaterial } from '../../transport/tls';
import type { Logger } from '..';
import { watchFiles } from './watched-files';

export interface SecurityFiles {
  /** Holds tls.crt, tls.key and ca.crt, as a Kubernetes TLS Secret does. */
  tlsDir: string;
  /** In place of that ca.crt. */
  peerCa?: string | undefined;
  peerName?: string | undefined;
  /** Holds a tls.crt and tls.key for clients that ask for another name. */
  publicTlsDir?: string | undefined;
  tokens?: string | undefined;
}

export interface Security {
  identity: Identity;
  access: Access;
  /** When the first of the certificates in use expires. */
  expiresAtMs(): number;
  close(): void;
}

/** Throws if a file cannot be used. Later, such a file is logged and the last good one stays. */
export function loadSecurity(
  files: SecurityFiles,
  log: Logger,
  { tableNameOf, pollMs }: { tableNameOf?: (tableId: number) => string | undefined; pollMs?: number } = {},
): Security {
  const { tlsDir, publicTlsDir, tokens, peerName = DEFAULT_PEER_NAME, peerCa = join(tlsDir, 'ca.crt') } = files;
  const pairs = [tlsDir, publicTlsDir].flatMap((it) => (it ? [join(it, 'tls.crt'), join(it, 'tls.key')] : []));
  const paths = [peerCa, ...pairs];
  let identity: Identity | undefined;
  let expiresAtMs = 0;
  const applyCertificates = (contents: Buffer[]): void => {
    const pemFiles = contents.map((bytes, index) => ({ path: paths[index], text: textOf(bytes) }));
    const material = materialOf(pemFiles, peerName);
    if (identity) identity.update(material);
    else identity = new Identity(peerName, material);
    expiresAtMs = material.expiresAtMs;
  };
  const stops = [watchFiles({ what: 'certificates', paths, apply: applyCertificates }, log, pollMs)];
  const access = new Access(undefined, tableNameOf);
  if (tokens !== undefined) {
    const apply = ([bytes]: Buffer[]): void => {
      const parsed = parseTokenFile(tokens, bytes);
      if (parsed.principals.length === 0) log.warn({ reason: `${tokens} holds no token` }, 'refusing every client');
      access.setTokens(parsed);
    };
    stops.push(watchFiles({ what: 'tokens', paths: [tokens], apply }, log, pollMs));
  }
  return {
    identity: identity as Identity,
    access,
    expiresAtMs: () => expiresAtMs,
    close() {
      for (const stop of stops) stop();
    },
  };
}

function materialOf(files: PemFile[], peerName: string): TlsMaterial & { expiresAtMs: number } {
  const [bundle, certificate, key, publicCertificate, publicKey] = files;
  const roots = parseCertificates(bundle);
  const chain = checkPair(certificate, key, Date.now());
  checkPeerChain(certificate.path, chain, roots, peerName);
  const publicChain = publicCertificate ? checkPair(publicCertificate, publicKey, Date.now()) : [];
  return {
    cert: certificate.text,
    key: key.text,
    ca: roots.map(String),
    publicPair: publicCertificate && { cert: publicCertificate.text, key: publicKey.text },
    expiresAtMs: Math.min(...[...chain, ...publicChain].map(({ validTo }) => Date.parse(validTo))),
  };
}
