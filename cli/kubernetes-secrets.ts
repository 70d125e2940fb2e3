// What the Helm chart runs before an install or an upgrade. Secrets that a template drew at random would change
// with every `helm template`, and so with every sync of Argo CD.
import { X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import type { Command } from 'commander';
import { DEFAULT_PEER_NAME } from '../lib/security/certificates';
import { createToken } from '../lib/security/tokens';
import type { KubernetesApi } from '../services/kubernetes';
import { UsageError } from './context';
import { createKeyFiles } from './keys';
import { print } from './output';
import { parseHostNames } from './parse';
import { certifiedNames, issuing } from './security';

/** The CA's key is in the same namespace, so a shorter life for the certificate would protect nothing. */
const CERTIFICATE_DAYS = 3650;
const COORDINATORS = 3;

type Files = Record<string, string>;
type Create = (present: Files) => Files | Promise<Files>;

interface Flags {
  signingKeys?: boolean;
  certificates?: boolean;
  adminToken?: boolean;
  hosts?: string[];
  kubeconfig?: string;
}

const kubernetes = (): typeof import('../services/kubernetes') => require('../services/kubernetes');

export function addKubernetesSecretsCommand(program: Command): void {
  program
    .command('kubernetes-secrets')
    .description('create the Secrets of a cluster on Kubernetes, unless they exist')
    .argument('<name>', 'what their names start with')
    .option('--signing-keys', "NAME-keys: the coordinators' keys")
    .option('--certificates', 'NAME-ca and NAME-tls')
    .option('--admin-token', 'NAME-tokens: a token file, and its one token')
    .option('--hosts <a,b>', 'names or addresses that clients dial', parseHostNames)
    .option('--kubeconfig <file>', "how to reach Kubernetes (default: the pod's service account)")
    .action(createSecrets);
}

async function createSecrets(name: string, flags: Flags): Promise<void> {
  const api = await kubernetes().KubernetesApi.connect(flags.kubeconfig);
  const ensure = async (suffix: string, isKept: (present: Files) => boolean, create: Create): Promise<Files> => {
    const update = async (present: Files) => (isKept(present) ? undefined : create(present));
    const { files, written } = await kubernetes().ensureSecret(api, `${name}-${suffix}`, update);
    print(`${written ? 'wrote' : 'kept'} the Secret ${name}-${suffix}`);
    return files;
  };
  const exists = (present: Files): boolean => Object.keys(present).length > 0;
  if (flags.signingKeys) await ensure('keys', exists, () => createSigningKeys(api, name));
  if (flags.adminToken) await ensure('tokens', exists, createTokens);
  if (!flags.certificates) return;
  const authority = await ensure('ca', exists, createAuthority);
  const hosts = certifiedNames(DEFAULT_PEER_NAME, flags.hosts);
  const hasEveryHost = (present: Files): boolean => covers(present, hosts);
  await ensure('tls', hasEveryHost, (present) => issue(name, authority, present, hosts));
}

async function createSigningKeys(api: KubernetesApi, name: string): Promise<Files> {
  const { contents } = await new (kubernetes().ConfigMapStore)(api, `${name}-state`).load();
  if (contents !== undefined) {
    throw new UsageError(
      `the Secret ${name}-keys is gone, and the cluster in the ConfigMap ${name}-state obeys no other keys; ` +
        'restore the Secret, or delete the ConfigMap and the volumes to start again',
    );
  }
  return createKeyFiles('', COORDINATORS);
}

function createTokens(): Files {
  const { token, line } = createToken('admin', ['admin:*']);
  return { tokens: `${line}\n`, admin: token };
}

function createAuthority(): Files {
  const { certificate, key } = issuing().createAuthority(CERTIFICATE_DAYS);
  return { 'ca.crt': certificate, 'ca.key': key };
}

function covers(present: Files, hosts: string[]): boolean {
  if (present['tls.crt'] === undefined) return false;
  const certificate = new X509Certificate(present['tls.crt']);
  return hosts.every((host) => (isIP(host) ? certificate.checkIP(host) : certificate.checkHost(host)));
}

function issue(name: string, authority: Files, present: Files, hosts: string[]): Files {
  const bundle = present['ca.crt'] ?? authority['ca.crt'];
  if (!bundle.includes(authority['ca.crt'].trim())) {
    throw new UsageError(`ca.crt in the Secret ${name}-tls does not hold the CA of ${name}-ca; add it there first`);
  }
  const issuer = { certificate: authority['ca.crt'], key: authority['ca.key'] };
  const { certificate, key } = issuing().issue(issuer, hosts, CERTIFICATE_DAYS);
  return { 'tls.crt': certificate, 'tls.key': key, 'ca.crt': bundle };
}
