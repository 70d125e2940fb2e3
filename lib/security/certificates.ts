// Checks certificates before they are used, so that a wrong file is one clear error and not a cluster that falls apart.
import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { invalidArgument } from '../errors';

/** What every process's certificate is for. No public CA issues a name under .internal. */
export const DEFAULT_PEER_NAME = 'lhstar.internal';

const SERVER_AND_CLIENT_USE = ['1.3.6.1.5.5.7.3.1', '1.3.6.1.5.5.7.3.2'];

export interface PemFile {
  path: string;
  text: string;
}

export function parseCertificates({ path, text }: PemFile): X509Certificate[] {
  const blocks = text.match(/-----BEGIN CERTIFICATE-----[^-]*-----END CERTIFICATE-----/g) ?? [];
  if (blocks.length === 0 || blocks.length !== text.split('-----BEGIN CERTIFICATE').length - 1) {
    throw invalidArgument(`${path} is cut short, or holds no certificate in PEM`);
  }
  try {
    return blocks.map((block) => new X509Certificate(block));
  } catch {
    throw invalidArgument(`${path} holds a damaged certificate`);
  }
}

/** Returns the chain, the process's own certificate first. */
export function checkPair(certificate: PemFile, key: PemFile, nowMs: number): X509Certificate[] {
  const chain = parseCertificates(certificate);
  const [{ validFrom, validTo }] = chain;
  if (!chain[0].checkPrivateKey(parseKey(key))) throw invalidArgument(`${key.path} does not match ${certificate.path}`);
  if (nowMs > Date.parse(validTo)) throw invalidArgument(`${certificate.path} expired on ${validTo}`);
  if (nowMs < Date.parse(validFrom)) throw invalidArgument(`${certificate.path} is not valid until ${validFrom}`);
  return chain;
}

/** Throws unless the other processes would take this chain, given the same CAs. */
export function checkPeerChain(path: string, chain: X509Certificate[], roots: X509Certificate[], name: string): void {
  if (!isFor(chain[0], name)) throw invalidArgument(`${path} does not have the DNS name ${name}`);
  // Node calls the extended key usage by this name. With none, a certificate is good for any use.
  const uses: string[] | undefined = chain[0].keyUsage;
  if (uses && !SERVER_AND_CLIENT_USE.every((use) => uses.includes(use))) {
    throw invalidArgument(`${path} must allow both server and client authentication`);
  }
  if (!chain.some((link) => roots.some((root) => link.checkIssued(root) && link.verify(root.publicKey)))) {
    throw invalidArgument(`${path} was not issued by a CA in the bundle`);
  }
}

/** Exactly: a wildcard or a common name makes nobody a member of the cluster. */
export function isFor(certificate: X509Certificate, name: string): boolean {
  return certificate.checkHost(name, { subject: 'never', wildcards: false }) !== undefined;
}

function parseKey({ path, text }: PemFile): KeyObject {
  try {
    return createPrivateKey(text);
  } catch {
    throw invalidArgument(`${path} is cut short, or holds no unencrypted private key in PEM`);
  }
}
