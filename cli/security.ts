// Commands that make tokens and certificates. They work on files, and need no cluster.
import { appendFileSync, existsSync, mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import { readNamedFile } from '../lib/runtime/system/watched-files';
import { checkPair, DEFAULT_PEER_NAME } from '../lib/security/certificates';
import type { KeyPair } from '../lib/security/issuing';
import { createToken, parseTokenFile, textOf } from '../lib/security/tokens';
import { globalOptions, printOutcome, UsageError } from './context';
import { columns, print, printJson } from './output';
import { parseHostName, parseHostNames, wholeNumber } from './parse';

const AUTHORITY_DAYS = 3650;

/** Loaded at first use, because its library is slow to load. */
export const issuing = (): typeof import('../lib/security/issuing') => require('../lib/security/issuing');

export function certifiedNames(peerName: string, hosts: string[] = []): string[] {
  return [peerName, 'localhost', '127.0.0.1', ...hosts];
}

export function addSecurityCommands(program: Command): void {
  const token = program.command('token').description('add to a token file, or list it');
  token
    .command('create')
    .description('print a new token, and add its digest to the file')
    .argument('<file>', 'the token file, which servers take as --tokens')
    .argument('<name>', 'whom it stands for; give the same name again to rotate')
    .argument('<rights...>', 'read:TABLE, write:TABLE or admin:TABLE, with * for every table')
    .action(addToken);
  token
    .command('list')
    .description('check the file, and show its names and rights')
    .argument('<file>', 'the token file')
    .action(list);
  program
    .command('certgen')
    .description("write the processes' certificate, from a CA that is made if there is none")
    .argument('<dir>', 'gets tls.crt, tls.key and ca.crt')
    .requiredOption('--ca-dir <dir>', 'holds ca.crt and ca.key; no process needs it')
    .option('--peer-name <name>', "the cluster's name", parseHostName, DEFAULT_PEER_NAME)
    .option('--hosts <a,b>', 'further names or addresses that clients dial', parseHostNames)
    .option('--days <n>', 'how long the certificate lasts', wholeNumber(1, AUTHORITY_DAYS), 365)
    .action(generateCertificates);
}

function addToken(path: string, name: string, rights: string[], _flags: object, command: Command): void {
  const { token, line } = createToken(name, rights);
  const before = existsSync(path) ? readNamedFile(path) : Buffer.alloc(0);
  const text = textOf(before);
  const addition = `${text === '' || text.endsWith('\n') ? '' : '\n'}${line}\n`;
  parseTokenFile(path, Buffer.from(text + addition));
  if (before.includes(0)) throw new UsageError(`${path} is in UTF-16; save it as UTF-8 first`);
  appendFileSync(path, addition, { mode: 0o600, flush: true });
  printOutcome(command, { name, token }, token);
}

function list(path: string, _flags: object, command: Command): void {
  const entries = parseTokenFile(path, readNamedFile(path)).principals.map(({ name, grants }) => ({ name, grants }));
  if (globalOptions(command).json) printJson(entries);
  else for (const line of columns(entries.map(({ name, grants }) => [name, grants.join(' ')]))) print(line);
}

interface CertificateFlags {
  caDir: string;
  peerName: string;
  hosts?: string[];
  days: number;
}

function generateCertificates(directory: string, flags: CertificateFlags, command: Command): void {
  const authority = authorityIn(flags.caDir);
  const [certificatePath, keyPath, bundlePath] = ['tls.crt', 'tls.key', 'ca.crt'].map((name) => join(directory, name));
  const hasBundle = existsSync(bundlePath);
  if (hasBundle && !textOf(readNamedFile(bundlePath)).replaceAll('\r', '').includes(authority.certificate.trim())) {
    throw new UsageError(`${bundlePath} does not hold the CA of ${flags.caDir}; add it there first, on every machine`);
  }
  const { certificate, key } = issuing().issue(authority, certifiedNames(flags.peerName, flags.hosts), flags.days);
  mkdirSync(directory, { recursive: true });
  if (!hasBundle) replace(bundlePath, authority.certificate, 0o644);
  replace(keyPath, key, 0o600);
  replace(certificatePath, certificate, 0o644);
  const files = [certificatePath, keyPath, bundlePath];
  printOutcome(command, { files }, files.join('\n'));
}

function authorityIn(directory: string): KeyPair {
  const paths = [join(directory, 'ca.crt'), join(directory, 'ca.key')];
  if (!paths.some((path) => existsSync(path))) {
    const { certificate, key } = issuing().createAuthority(AUTHORITY_DAYS);
    mkdirSync(directory, { recursive: true, mode: 0o700 });
    replace(paths[1], key, 0o600);
    replace(paths[0], certificate, 0o644);
  }
  const [certificate, key] = paths.map((path) => ({ path, text: textOf(readNamedFile(path)).replaceAll('\r', '') }));
  const [{ publicKey, ca }] = checkPair(certificate, key, Date.now());
  if (!ca || publicKey.asymmetricKeyType !== 'rsa') throw new UsageError(`${certificate.path} is not an RSA CA`);
  return { certificate: certificate.text, key: key.text };
}

function replace(path: string, text: string, mode: number): void {
  const temporary = `${path}.${process.pid}.new`;
  writeFileSync(temporary, text, { mode, flag: 'wx', flush: true });
  renameSync(temporary, path);
}
