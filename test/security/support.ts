import { mkdirSync, mkdtempSync, readlinkSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createSecureContext } from 'node:tls';
import { DEFAULT_PEER_NAME } from '../../lib/security/certificates';

export const scratch = mkdtempSync(join(tmpdir(), 'lhstar-security-'));
afterAll(() => rmSync(scratch, { recursive: true }));

/** Writes files as the kubelet does: each is a link through `..data`, which moves to a new directory at once. */
export function mountSecret(directory, files) {
  mkdirSync(directory, { recursive: true });
  const version = mkdtempSync(join(directory, '..version-'));
  for (const [name, text] of Object.entries<string>(files)) writeFileSync(join(version, name), text);
  let old: string | undefined;
  try {
    old = readlinkSync(join(directory, '..data'));
  } catch {
    for (const name of Object.keys(files)) symlinkSync(join('..data', name), join(directory, name));
  }
  symlinkSync(version, join(directory, '..data_tmp'));
  renameSync(join(directory, '..data_tmp'), join(directory, '..data'));
  if (old) rmSync(old, { recursive: true });
}

export function tlsFiles(pair, ...authorities) {
  return { 'tls.crt': pair.certificate, 'tls.key': pair.key, 'ca.crt': bundleOf(...authorities) };
}

export const bundleOf = (...authorities) => authorities.map(({ certificate }) => certificate).join('');

export const tokenOf = (name) => `secret-of-${name}-0123456789`;

/** `{ app: 'write:a' }` gives the principal app the token `tokenOf('app')`. */
export function tokenFile(grantsByName) {
  return Object.entries(grantsByName)
    .map(([name, grants]) => `${name.split('.')[0]} ${tokenOf(name)} ${grants}\n`)
    .join('');
}

/** For a bare network. */
export function credentials({ ca, pair = undefined, token = undefined, name = DEFAULT_PEER_NAME }) {
  const context = createSecureContext({ ca, cert: pair?.certificate, key: pair?.key });
  return { tlsFor: () => ({ context, names: [name] }), ...(token && { token: () => token }) };
}

export const codeOf = (promise) =>
  promise.then(
    () => 0,
    (error) => error.code,
  );
