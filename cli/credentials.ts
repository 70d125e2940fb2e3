// How the command line, as a client, finds its CA and its token. A token is never a flag, which `ps` would show.
import { statSync } from 'node:fs';
import { type Command, Option } from 'commander';
import type { SecurityOptions } from '../client/credentials';
import { readNamedFile } from '../lib/runtime/system/watched-files';
import { textOf } from '../lib/security/tokens';

const REREAD_AFTER_MS = 1000;

export function addCredentialOptions(program: Command): void {
  const options = [
    new Option('--tls', 'use TLS, with the public CAs unless --tls-ca is given (env: LHSTAR_TLS=1)'),
    new Option('--tls-ca <file>', 'use TLS, and trust these CAs').env('LHSTAR_TLS_CA'),
    new Option('--tls-server-name <name>', "the name in the servers' certificates").env('LHSTAR_TLS_SERVER_NAME'),
    new Option('--token-file <file>', 'holds your token; or set LHSTAR_TOKEN').env('LHSTAR_TOKEN_FILE'),
  ];
  for (const option of options) program.addOption(option);
}

export function securityOptions(command: Command): SecurityOptions {
  const { tls, tlsCa, tlsServerName, tokenFile } = command.optsWithGlobals();
  const token = tokenFile ? currentText(tokenFile) : process.env.LHSTAR_TOKEN || undefined;
  if (!(tls || tlsCa || tlsServerName || token || /^(1|true)$/i.test(process.env.LHSTAR_TLS ?? ''))) return {};
  return { tls: { ca: tlsCa ? currentText(tlsCa) : undefined, serverName: tlsServerName }, token };
}

/** A token or CA may be rotated during a long import, so its file is read again. A pipe or a lost file keeps its last text. */
function currentText(path: string): () => string {
  let text = textOf(readNamedFile(path));
  let readMs = performance.now();
  return () => {
    if (performance.now() - readMs < REREAD_AFTER_MS) return text;
    readMs = performance.now();
    try {
      if (statSync(path).isFile()) text = textOf(readNamedFile(path)) || text;
    } catch {
      // The file is being replaced.
    }
    return text;
  };
}
