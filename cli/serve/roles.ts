// Builds each kind of service from its flags. A process loads only the service that it runs.
import { type KeyObject, randomUUID } from 'node:crypto';
import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import { resolve } from 'node:path';
import { coordinatorName } from '../../lib/cluster';
import { ownBudget, sharedBudget } from '../../lib/runtime/system/memory';
import { resolveTableOptions } from '../../lib/schemes';
import { settingsFrom } from '../cluster-options';
import { UsageError } from '../context';
import { EXIT_UNAVAILABLE } from '../exit-codes';
import { keyPath, loadPrivateKey, loadPublicKeys } from '../keys';
import { tableOptionsFrom } from '../table-options';
import { backEndsFor } from './back-ends';
import type { BucketFlags, CoordinatorFlags, ServeFlags } from './flags';
import { host } from './host';

export function serveCoordinator(flags: CoordinatorFlags): Promise<void> {
  return host(flags, async (runtime) => {
    const { Coordinator } = require('../../services/coordinator') as typeof import('../../services/coordinator');
    const { coordinators, nodes } = flags;
    const replica = coordinators.findIndex((_, index) => coordinatorName(index) === flags.id);
    if (replica < 0) {
      throw new UsageError(`--id must be one of ${coordinators.map((_, index) => coordinatorName(index)).join(', ')}`);
    }
    const firstTable = tableOptionsFrom(flags);
    resolveTableOptions(firstTable);
    return new Coordinator(runtime, {
      replica,
      // On Kubernetes the flag names the pod, in which one process may follow another.
      instance: flags.kubernetes ? `${flags.instance}/${randomUUID()}` : (flags.instance ?? randomUUID()),
      coordinators,
      publicKeys: publicKeysFor(flags),
      privateKey: loadPrivateKey(flags.keys, replica),
      ...(await backEndsFor(flags, runtime)),
      settings: { ...settingsFrom(flags), ...(nodes && { maxNodes: 0 }) },
      scaleDownDelayMs: flags.scaleDownDelay,
      firstTable,
      allowFaults: flags.allowFaults === true,
      onRetired: () => {
        runtime.log.warn({}, 'the other coordinators retired this process');
        process.exit(EXIT_UNAVAILABLE);
      },
    });
  });
}

export function serveGateway(flags: ServeFlags): Promise<void> {
  return host(flags, (runtime, { bytesInFlight }) => {
    const { Gateway } = require('../../services/gateway') as typeof import('../../services/gateway');
    return new Gateway(runtime, {
      id: flags.id,
      coordinators: flags.coordinators,
      publicKeys: publicKeysFor(flags),
      bytesInFlight,
    });
  });
}

export function serveBucket(flags: BucketFlags): Promise<void> {
  return host(flags, (runtime, { memory }) => {
    const { BucketNode } = require('../../services/node') as typeof import('../../services/node');
    if ((flags.durability === 'disk') !== Boolean(flags.dataDir)) {
      throw new UsageError('give either --data-dir DIR or --durability memory');
    }
    const fixedBytes = flags.memoryBudget ?? (flags.sharedMemory ? undefined : ownBudget(memory));
    return new BucketNode(runtime, {
      id: flags.id,
      dataDir: flags.dataDir ? resolve(flags.dataDir) : undefined,
      coordinators: flags.coordinators,
      publicKeys: publicKeysFor(flags),
      machine: flags.machine ?? hostname(),
      zone: flags.zone ?? '',
      memoryBudget: fixedBytes === undefined ? sharedBudget(memory) : () => fixedBytes,
      sharesMemory: fixedBytes === undefined,
    });
  });
}

function publicKeysFor({ keys, coordinators }: ServeFlags): KeyObject[] {
  if (![1, 3].includes(coordinators.length) || new Set(coordinators).size < coordinators.length) {
    throw new UsageError('--coordinators takes three different addresses, or one');
  }
  // With a shorter list than the cluster's, this process would obey a single coordinator.
  if (existsSync(keyPath(keys, coordinators.length, 'pub'))) {
    throw new UsageError(`${keys} has keys for more coordinators than --coordinators lists`);
  }
  return loadPublicKeys(keys, coordinators.length);
}
