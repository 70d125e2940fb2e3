import { StatusCode } from '../../lib/errors';
import { type KubernetesApi, tolerating } from './api';

type Files = Record<string, string>;

/**
 * Returns a Secret's files, after writing those that `update` returns, if any. It is given none if the Secret is
 * missing. A write by somebody else in between fails this one, so that no key is ever overwritten unseen.
 */
export async function ensureSecret(
  api: KubernetesApi,
  name: string,
  update: (present: Files) => Promise<Files | undefined> | Files | undefined,
): Promise<{ files: Files; written: boolean }> {
  const request = { name, namespace: api.namespace };
  const read = () => api.ask(`read the Secret ${name}`, api.core.readNamespacedSecret(request));
  const found = await read().catch(tolerating(StatusCode.NOT_FOUND));
  const present = recode(found?.data ?? {}, 'base64', 'utf8');
  const changes = await update(present);
  if (changes === undefined) return { files: present, written: false };
  if (found === undefined) await api.touch('Secret', name);
  const secret = found ?? (await read());
  if (found === undefined && Object.keys(secret.data ?? {}).length > 0) return ensureSecret(api, name, update);
  const body = { ...secret, data: { ...secret.data, ...recode(changes, 'utf8', 'base64') } };
  await api.ask(`write the Secret ${name}`, api.core.replaceNamespacedSecret({ ...request, body }));
  return { files: { ...present, ...changes }, written: true };
}

function recode(files: Files, from: BufferEncoding, to: BufferEncoding): Files {
  return Object.fromEntries(Object.entries(files).map(([name, text]) => [name, Buffer.from(text, from).toString(to)]));
}
