// biome-ignore syntax/correctness/noTypeOnlyImportAttributes: CommonJS names the types of an ES module in this way
import type * as Library from '@kubernetes/client-node' with { 'resolution-mode': 'import' };
import { invalidArgument, LhstarError, messageOf, StatusCode } from '../../lib/errors';

/** An API server that has stopped may keep its connections open, and the library waits for ever. */
const TIMEOUT_MS = 5000;
const FIELD_MANAGER = 'lhstar';

const CODES = new Map([
  [401, StatusCode.UNAUTHENTICATED],
  [403, StatusCode.PERMISSION_DENIED],
  [404, StatusCode.NOT_FOUND],
  [409, StatusCode.ABORTED],
]);

export type Pod = Library.V1Pod;
export type Scale = Library.V1Scale;
export type ConfigMap = Library.V1ConfigMap;

/** The Kubernetes API, for one namespace. */
export class KubernetesApi {
  readonly core: Library.CoreV1Api;
  readonly apps: Library.AppsV1Api;
  readonly namespace: string;

  private constructor(
    private readonly library: typeof Library,
    config: Library.KubeConfig,
  ) {
    const deadline: Library.Middleware = {
      pre: async (request) => {
        request.setSignal(AbortSignal.timeout(TIMEOUT_MS));
        return request;
      },
      post: async (response) => response,
    };
    const configuration = library.createConfiguration({
      baseServer: new library.ServerConfiguration(config.getCurrentCluster()?.server ?? '', {}),
      authMethods: { default: config },
      promiseMiddleware: [deadline],
    });
    this.core = new library.CoreV1Api(configuration);
    this.apps = new library.AppsV1Api(configuration);
    this.namespace = config.getContextObject(config.getCurrentContext())?.namespace ?? 'default';
  }

  /** With the pod's service account, or with a file that is named. Never with whatever context is current. */
  static async connect(kubeconfig?: string): Promise<KubernetesApi> {
    if (kubeconfig === undefined && !process.env.KUBERNETES_SERVICE_HOST) {
      throw invalidArgument('this process is not in a Kubernetes pod; give --kubeconfig FILE');
    }
    const library = await import('@kubernetes/client-node');
    const config = new library.KubeConfig();
    if (kubeconfig === undefined) config.loadFromCluster();
    else config.loadFromFile(kubeconfig);
    return new KubernetesApi(library, config);
  }

  /** Turns the library's errors, which quote whole responses, into one line. `what` follows "cannot". */
  async ask<T>(what: string, request: Promise<T>): Promise<T> {
    try {
      return await request;
    } catch (error) {
      const { code = 0, body } = error instanceof this.library.ApiException ? error : {};
      const isLate = error instanceof Error && error.name === 'AbortError';
      const cause = isLate ? 'the API server does not answer' : (messageIn(body) ?? messageOf(error).split('\n')[0]);
      throw new LhstarError(CODES.get(code) ?? StatusCode.UNAVAILABLE, `cannot ${what}: ${cause}`);
    }
  }

  /** Creates an empty object unless it exists. Unlike a POST, this can be allowed for one name only. */
  async touch(kind: 'ConfigMap' | 'Secret', name: string): Promise<void> {
    const { library, core, namespace } = this;
    const metadata = { name, labels: { 'app.kubernetes.io/name': 'lhstar', 'app.kubernetes.io/managed-by': 'lhstar' } };
    const request = { name, namespace, fieldManager: FIELD_MANAGER, body: { apiVersion: 'v1', kind, metadata } };
    const options = library.setHeaderOptions('Content-Type', library.PatchStrategy.ServerSideApply);
    const patch =
      kind === 'Secret'
        ? core.patchNamespacedSecret(request, options)
        : core.patchNamespacedConfigMap(request, options);
    await this.ask<unknown>(`create the ${kind} ${name}`, patch);
  }
}

/** For `catch`: makes these outcomes undefined, and lets the others through. */
export function tolerating(...codes: StatusCode[]): (error: unknown) => undefined {
  return (error) => {
    if (error instanceof LhstarError && codes.includes(error.code)) return undefined;
    throw error;
  };
}

function messageIn(body: unknown): string | undefined {
  try {
    return (typeof body === 'string' ? JSON.parse(body) : body)?.message;
  } catch {
    return undefined;
  }
}
