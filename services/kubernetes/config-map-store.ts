import { gunzipSync, gzipSync } from 'node:zlib';
import { NewerFormatError } from '../../lib/cluster';
import { LhstarError, StatusCode } from '../../lib/errors';
import { MAX_MESSAGE_BYTES } from '../../lib/rpc';
import type { Loaded, StateStore } from '../coordinator';
import { type ConfigMap, type KubernetesApi, tolerating } from './api';

const FORMAT = 1;
const DECISION_KEY = 'decision.gz';
/** A ConfigMap holds 1 MiB, its keys included. */
const MAX_STORED_BYTES = 1024 * 1024 - 1024;
const ABSENT = 'absent';

/** The decision in a ConfigMap. The API server's resourceVersion makes the swap. */
export class ConfigMapStore implements StateStore {
  /** Labels and annotations that others have added are written back. */
  private metadata: ConfigMap['metadata'];

  constructor(
    private readonly api: KubernetesApi,
    private readonly name: string,
  ) {}

  async load(): Promise<Loaded> {
    const { api, name } = this;
    const found = await api
      .ask(`read the ConfigMap ${name}`, api.core.readNamespacedConfigMap({ name, namespace: api.namespace }))
      .catch(tolerating(StatusCode.NOT_FOUND));
    const format = Number(found?.data?.format ?? FORMAT);
    if (format > FORMAT) throw new NewerFormatError(`the ConfigMap ${name}`, format, FORMAT);
    this.metadata = found?.metadata;
    return {
      contents: unpack(found?.binaryData?.[DECISION_KEY]),
      revision: found?.metadata?.resourceVersion ?? ABSENT,
    };
  }

  async swap(revision: string, contents: Uint8Array): Promise<string | undefined> {
    const { api, name } = this;
    // An update with no resourceVersion would overwrite, so the first decision too replaces something.
    if (revision === ABSENT || revision === '') {
      await api.touch('ConfigMap', name);
      return undefined;
    }
    const { labels, annotations } = this.metadata ?? {};
    const body = {
      metadata: { name, labels, annotations, resourceVersion: revision },
      data: { format: `${FORMAT}` },
      binaryData: { [DECISION_KEY]: pack(contents) },
    };
    const written = await api
      .ask(`write the ConfigMap ${name}`, api.core.replaceNamespacedConfigMap({ name, namespace: api.namespace, body }))
      .catch(tolerating(StatusCode.ABORTED, StatusCode.NOT_FOUND));
    return written?.metadata?.resourceVersion;
  }
}

function pack(contents: Uint8Array): string {
  const packed = gzipSync(contents);
  if (packed.length <= MAX_STORED_BYTES) return packed.toString('base64');
  const message = `the cluster's state takes ${packed.length} bytes, and a ConfigMap holds 1 MiB`;
  throw new LhstarError(StatusCode.RESOURCE_EXHAUSTED, message);
}

/** What does not unpack is as good as lost, and is rebuilt from the nodes. */
function unpack(text: string | undefined): Buffer | undefined {
  try {
    return text ? gunzipSync(Buffer.from(text, 'base64'), { maxOutputLength: MAX_MESSAGE_BYTES }) : undefined;
  } catch {
    return undefined;
  }
}
