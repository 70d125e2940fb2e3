// gRPC health and reflection. Both parse .proto files, which would slow every start, so they load on first use.
import { closeSync, openSync } from 'node:fs';
import type { MethodDefinition, Server, ServiceDefinition, UntypedServiceImplementation } from '@grpc/grpc-js';
import type { HealthImplementation } from 'grpc-health-check';

const HEALTH = 'grpc.health.v1.Health';

/** What the two libraries offer. */
interface Provider {
  addToServer(server: Pick<Server, 'addService'>): void;
}

interface LoadedMethod extends MethodDefinition<unknown, unknown> {
  handler: (...parameters: unknown[]) => void;
}

/** Returns the switch for the answer, which is the same for the whole server and each of its `services`. */
export function addHealth(server: Server, services: string[]): (serving: boolean) => void {
  let health: HealthImplementation | undefined;
  let serving = false;
  const publish = (): void => {
    for (const name of ['', ...services]) health?.setStatus(name, serving ? 'SERVING' : 'NOT_SERVING');
  };
  const kinds = { [`/${HEALTH}/Check`]: 'unary', [`/${HEALTH}/List`]: 'unary', [`/${HEALTH}/Watch`]: 'serverStream' };
  addLazily(server, kinds, () => {
    health = new (require('grpc-health-check') as typeof import('grpc-health-check')).HealthImplementation();
    publish();
    return health;
  });
  return (value) => {
    serving = value;
    publish();
  };
}

export function addReflection(server: Server, services: string[]): void {
  const kinds = {
    '/grpc.reflection.v1.ServerReflection/ServerReflectionInfo': 'bidi',
    '/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo': 'bidi',
  };
  addLazily(server, kinds, () => {
    const { ReflectionService } = require('@grpc/reflection') as typeof import('@grpc/reflection');
    const { loadDescriptors } = require('./descriptors') as typeof import('./descriptors');
    return new ReflectionService(loadDescriptors(), { services: [...services, HEALTH] });
  });
}

function addLazily(server: Server, kindsByPath: Record<string, string>, load: () => Provider): void {
  let methods: Map<string, LoadedMethod> | undefined;
  for (const [path, kind] of Object.entries(kindsByPath)) {
    const method = (): LoadedMethod => {
      if (methods === undefined) checkFilesOpen();
      methods ??= methodsOf(load());
      return methods.get(path) as LoadedMethod;
    };
    server.register(
      path,
      (...parameters: unknown[]) => method().handler(...parameters),
      (response) => method().responseSerialize(response),
      (bytes) => method().requestDeserialize(bytes),
      kind,
    );
  }
}

/** Throws while the process has no file to spare. Node would remember a package that it could not read as missing. */
function checkFilesOpen(): void {
  closeSync(openSync(__filename, 'r'));
}

function methodsOf(provider: Provider): Map<string, LoadedMethod> {
  const methods = new Map<string, LoadedMethod>();
  provider.addToServer({
    addService(service: ServiceDefinition, handlers: UntypedServiceImplementation): void {
      for (const [name, method] of Object.entries(service)) {
        const handler = (handlers[name] ?? handlers[method.originalName ?? name]) as LoadedMethod['handler'];
        methods.set(method.path, { ...method, handler });
      }
    },
  });
  return methods;
}
