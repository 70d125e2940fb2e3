// How `up` and `serve` are protected. None of these comes from the environment, where a client's settings live.
import type { Command } from 'commander';
import type { SecurityFiles } from '../lib/runtime/system/security';
import { UsageError } from './context';
import { parseBytes, parseHostName } from './parse';

export type SecurityFlags = Partial<SecurityFiles>;

export function addSecurityOptions(command: Command): Command {
  return command
    .option('--tls-dir <dir>', 'holds tls.crt, tls.key and ca.crt, for TLS with clients and between processes')
    .option('--peer-ca <file>', "the CAs of the cluster's processes, in place of that ca.crt")
    .option(
      '--peer-name <name>',
      "the DNS name in every process's certificate (default: lhstar.internal)",
      parseHostName,
    )
    .option('--public-tls-dir <dir>', 'holds a tls.crt and tls.key for clients that ask for another name')
    .option('--tokens <file>', "the clients' tokens and rights");
}

export function addMemoryOption(command: Command): Command {
  return command.option(
    '--memory-budget <size>',
    "what a node's buckets may take (default: from the cgroup)",
    parseBytes,
  );
}

/** Undefined for plaintext. */
export function securityFilesOf(flags: SecurityFlags): SecurityFiles | undefined {
  const { tlsDir, peerCa, peerName, publicTlsDir, tokens } = flags;
  const files = { tlsDir, peerCa, peerName, publicTlsDir, tokens };
  // An unset shell variable gives an empty value, which must not switch a protection off.
  if (Object.values(files).includes('')) throw new UsageError('a flag for TLS or tokens has an empty value');
  if (tlsDir !== undefined) return { ...files, tlsDir };
  if (Object.values(files).every((value) => value === undefined)) return undefined;
  throw new UsageError('--tokens, --peer-ca, --peer-name and --public-tls-dir need --tls-dir');
}
