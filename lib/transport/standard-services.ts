// gRPC health and reflection, as routes. Both parse .proto files, which would slow every start, so they load on first use.
import { EventEmitter } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import type { MethodDefinition, Server, StatusObject } from '@grpc/grpc-js';
import type { HealthImplementation } from 'grpc-health-check';
import { LhstarError } from '../errors';
import type { Receiver, Route, ServerSender } from '../rpc';

const HEALTH = 'grpc.health.v1.Health';

/** What the two libraries offer. */
interface Provider {
  addToServer(server: Pick<Server, 'addService'>): void;
}

interface LoadedMethod extends MethodDefinition<unknown, unknown> {
  handler(call: EventEmitter, respond: (error: StatusObject | null, response?: unknown) => void): void;
}

/** The answer is the same for the whole server and each of its `services`. */
export function createHealth(services: string[]): { routes: Route[]; setServing(serving: boolean): void } {
  let health: HealthImplementation | undefined;
  let isServing = false;
  const setServing = (serving: boolean): void => {
    isServing = serving;
    for (const name of ['', ...services]) health?.setStatus(name, serving ? 'SERVING' : 'NOT_SERVING');
  };
  const paths = ['Check', 'List', 'Watch'].map((name) => `/${HEALTH}/${name}`);
  const routes = lazyRoutes(paths, false, () => {
    health = new (require('grpc-health-check') as typeof import('grpc-health-check')).HealthImplementation();
    setServing(isServing);
    return health;
  });
  return { routes, setServing };
}

export function reflectionRoutes(services: string[]): Route[] {
  const paths = ['v1', 'v1alpha'].map((version) => `/grpc.reflection.${version}.ServerReflection/ServerReflectionInfo`);
  return lazyRoutes(paths, true, () => {
    const { ReflectionService } = require('@grpc/reflection') as typeof import('@grpc/reflection');
    const { loadDescriptors } = require('./descriptors') as typeof import('./descriptors');
    return new ReflectionService(loadDescriptors(), { services: [...services, HEALTH] });
  });
}

function lazyRoutes(paths: string[], requestStream: boolean, load: () => Provider): Route[] {
  let methods: Map<string, LoadedMethod> | undefined;
  return paths.map((path) => {
    const loaded = (): LoadedMethod => {
      methods ??= loadMethods(load);
      return methods.get(path) as LoadedMethod;
    };
    const codec = {
      encode: (response: unknown) => ({ finish: () => loaded().responseSerialize(response) }),
      decode: (request: Buffer) => loaded().requestDeserialize(request),
    };
    const method = { path, requestType: codec, responseType: codec, requestStream, responseStream: true };
    return { kind: 'stream', method, handler: (sender) => runLibraryHandler(loaded(), sender) };
  });
}

function loadMethods(load: () => Provider): Map<string, LoadedMethod> {
  // This throws while the process has no file to spare. Node would remember a package that it could not read as missing.
  closeSync(openSync(__filename, 'r'));
  const methods = new Map<string, LoadedMethod>();
  load().addToServer({
    addService(service, handlers): void {
      for (const [name, method] of Object.entries(service)) {
        const handler = (handlers[name] ?? handlers[method.originalName ?? name]) as LoadedMethod['handler'];
        methods.set(method.path, { ...method, handler });
      }
    },
  });
  return methods;
}

/** The libraries' handlers are written for grpc-js, whose calls are streams with these methods and events. */
function runLibraryHandler({ handler, requestStream }: LoadedMethod, sender: ServerSender<unknown>): Receiver<unknown> {
  const call = Object.assign(new EventEmitter(), { write: sender.send.bind(sender), end: () => sender.close() });
  const respond = (error: StatusObject | null, response?: unknown): void => {
    if (!error) sender.send(response);
    sender.close(error ? new LhstarError(error.code as number, error.details) : undefined);
  };
  if (requestStream) handler(call, respond);
  return {
    message: (request) =>
      requestStream ? call.emit('data', request) : handler(Object.assign(call, { request }), respond),
    halfClosed: () => call.emit('end'),
    end: () => call.emit('cancelled'),
  };
}
