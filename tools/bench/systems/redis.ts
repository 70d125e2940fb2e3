// Redis Cluster from Debian's redis-server, with nothing on disk, and ioredis as its client.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { Cluster, Redis } from 'ioredis';
import calculateSlot from 'ioredis/built/utils/calculateSlot';
import type { Store } from '../../../cli/bench/records';
import { required } from '../../../lib/errors';
import { freePorts, LOOPBACK, Servers, type System, until } from './processes';

/** Redis takes no fewer. */
export const LEAST_PRIMARIES = 3;

export interface RedisShape {
  primaries: number;
  replicas: number;
  nodeTimeoutMs?: number;
}

interface Server {
  port: number;
  pid: number;
  /** A connection beside those of the cluster's client. */
  control: Redis;
}

export class RedisCluster implements System {
  /** Replication is asynchronous. */
  readonly store: Store;
  /** Each batch of writes ends with a WAIT for all replicas. */
  readonly waitingStore: Store;

  constructor(
    private readonly client: Cluster,
    readonly servers: Server[],
    replicas: number,
  ) {
    const get = (key: string): Promise<Buffer | null> => client.getBuffer(key);
    const writers = new Map(servers.map((server) => [server, new WaitingWriter(server.control, replicas)]));
    const writerBySlot = client.slots.map((_, slot) => required(writers.get(this.primaryOfSlot(slot)), 'a writer'));
    this.store = { get, put: (key, value) => client.set(key, value) };
    this.waitingStore = { get, put: (key, value) => writerBySlot[calculateSlot(key)].put(key, value) };
  }

  async pids(): Promise<number[]> {
    return this.servers.map(({ pid }) => pid);
  }

  primaryOf(key: string): Server {
    return this.primaryOfSlot(calculateSlot(key));
  }

  /** Resolves when the replicas have all that their primaries do. */
  async settled(): Promise<void> {
    const keysOf = async (role: string): Promise<number> => {
      const counts = this.servers.map(async ({ control }) =>
        (await control.role())[0] === role ? control.dbsize() : 0,
      );
      return (await Promise.all(counts)).reduce((sum, count) => sum + count);
    };
    const replicas = this.client.slots[0].length - 1;
    await until('the replicas', async () => (await keysOf('slave')) === replicas * (await keysOf('master')));
  }

  private primaryOfSlot(slot: number): Server {
    const [address] = this.client.slots[slot];
    return required(
      this.servers.find(({ port }) => address.endsWith(`:${port}`)),
      'the primary',
    );
  }
}

/** WAIT blocks its connection, so the writes that come meanwhile make the next batch. */
class WaitingWriter {
  private batch: { writes: [string, Buffer][]; done: Promise<void> } | undefined;
  private last: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly connection: Redis,
    private readonly replicas: number,
  ) {}

  put(key: string, value: Buffer): Promise<void> {
    if (this.batch === undefined) {
      const writes: [string, Buffer][] = [];
      const done = this.last.then(() => new Promise(setImmediate)).then(() => this.send(writes));
      this.batch = { writes, done };
      this.last = done;
    }
    this.batch.writes.push([key, value]);
    return this.batch.done;
  }

  private async send(writes: [string, Buffer][]): Promise<void> {
    this.batch = undefined;
    const pipeline = this.connection.pipeline();
    for (const [key, value] of writes) pipeline.set(key, value);
    for (const [error] of required((await pipeline.wait(this.replicas, 0).exec()) ?? undefined, 'the replies')) {
      if (error) throw error;
    }
  }
}

export function withRedis<T>(shape: RedisShape, action: (redis: RedisCluster) => Promise<T>): Promise<T> {
  return Servers.during(async (processes) => {
    const servers: Server[] = [];
    let client: Cluster | undefined;
    try {
      const ports = await freePorts(2 * shape.primaries * (1 + shape.replicas));
      while (ports.length > 0) servers.push(await startMember(processes, ports.splice(0, 2), shape));
      await join(servers, shape.replicas);
      client = new Cluster([{ host: LOOPBACK, port: servers[0].port }], { enableAutoPipelining: true });
      await client.on('error', () => {}).get('ready');
      return await action(new RedisCluster(client, servers, shape.replicas));
    } finally {
      client?.disconnect();
      for (const { control } of servers) control.disconnect();
    }
  });
}

/** One primary and one replica, without cluster mode. */
export function withRedisPair<T>(action: (redis: System & { settled(): Promise<void> }) => Promise<T>): Promise<T> {
  return Servers.during(async (processes) => {
    const [port, replicaPort] = await freePorts(2);
    const primary = await startServer(processes, port, {});
    const replica = await startServer(processes, replicaPort, { replicaof: `${LOOPBACK} ${port}` });
    const client = new Redis({ host: LOOPBACK, port, enableAutoPipelining: true });
    try {
      await until('the replica', async () => (await replica.control.info('replication')).includes('link_status:up'));
      return await action({
        store: { get: (key) => client.getBuffer(key), put: (key, value) => client.set(key, value) },
        pids: async () => processes.pids,
        settled: () => until('the replica', async () => (await client.wait(1, 1000)) === 1),
      });
    } finally {
      for (const connection of [client, primary.control, replica.control]) connection.disconnect();
    }
  });
}

function startMember(processes: Servers, [port, busPort]: number[], shape: RedisShape): Promise<Server> {
  return startServer(processes, port, {
    'cluster-enabled': 'yes',
    'cluster-port': busPort,
    'cluster-config-file': `${port}.conf`,
    ...(shape.nodeTimeoutMs && { 'cluster-node-timeout': shape.nodeTimeoutMs }),
  });
}

async function startServer(processes: Servers, port: number, more: Record<string, string | number>): Promise<Server> {
  const settings = {
    bind: LOOPBACK,
    port,
    save: '',
    dbfilename: `${port}.rdb`,
    'repl-diskless-sync-delay': 0,
    ...more,
  };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, ...`${value}`.split(' ')]);
  const pid = await processes.start('redis-server', args);
  const control = new Redis({ host: LOOPBACK, port, retryStrategy: () => 20 }).on('error', () => {});
  await until('Redis', () => control.ping());
  return { port, pid, control };
}

async function join(servers: Server[], replicas: number): Promise<void> {
  const addresses = servers.map(({ port }) => `${LOOPBACK}:${port}`);
  const args = ['--cluster', 'create', ...addresses, '--cluster-replicas', `${replicas}`, '--cluster-yes'];
  await promisify(execFile)('redis-cli', args);
  for (const { control } of servers) {
    await until('the Redis cluster', async () => (await control.cluster('INFO')).includes('cluster_state:ok'));
    await until('a replica', async () => /role:master|master_link_status:up/.test(await control.info('replication')));
  }
  // The client learns of a replica only once that has had a write or a ping.
  await until('the replicas to be listed', async () => {
    const ranges = await servers[0].control.cluster('SLOTS');
    return ranges.every((range) => range.length === 3 + replicas);
  });
}
