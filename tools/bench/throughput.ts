// YCSB and pure writes, like durability against like: in memory beside Redis Cluster, and on disk beside etcd.
import { Records, type ValueSize } from '../../cli/bench/records';
import { WORKLOADS, type Workload, zipfianDraws } from '../../cli/bench/workloads';
import { connect } from '../../client';
import { alternate, type Contender, type Load, ratioOf, Standing } from './contest';
import type { Job, Settings } from './job';
import type { Report } from './report';
import { withEtcd } from './systems/etcd';
import { type Cluster, withCluster } from './systems/lhstar';
import type { System } from './systems/processes';
import { withRedis } from './systems/redis';
import { UnaryClient } from './systems/unary';

const SIZES: ValueSize[] = [100, 1000, 'mixed'];
export const BUSY = 256;
export const GROUP_SIZE = 4;
export const RECORDS = 100_000;
/** etcd takes a minute to load more. */
const DURABLE_RECORDS = 20_000;

interface Cell extends Load {
  size: ValueSize;
  standings: Standing[];
}

const nameOfSize = (size: ValueSize): string => (size === 'mixed' ? size : size === 1000 ? '1 KB' : `${size} B`);
const nameOfWorkload = (workload: Workload): string => (workload === 'writes' ? 'Writes' : workload.toUpperCase());

/** A cluster whose table will split into one whole group. */
export function withOneGroup<T>(
  durability: string,
  records: number,
  action: (cluster: Cluster) => Promise<T>,
): Promise<T> {
  return withCluster(
    ['--durability', durability, '--bucket-records', `${Math.round((1.1 * records) / GROUP_SIZE)}`],
    action,
  );
}

async function loaded(name: string, system: System, records: Records): Promise<Contender> {
  await records.writeAll(system.store);
  return { name, system, records };
}

export async function loadedGroup(name: string, cluster: Cluster, records: Records): Promise<Contender> {
  const contender = await loaded(name, cluster, records);
  await cluster.settled(({ splits }) => splits === GROUP_SIZE - 1);
  return contender;
}

async function everyLoad(
  size: ValueSize,
  contendersFor: (workload: Workload) => Contender[],
  settings: Settings,
): Promise<Cell[]> {
  const cells: Cell[] = [];
  const draws = zipfianDraws(contendersFor('c')[0].records.count);
  for (const inFlight of [BUSY, 1]) {
    for (const workload of Object.keys(WORKLOADS) as Workload[]) {
      const load = { workload, inFlight, draws };
      cells.push({ ...load, size, standings: await alternate(contendersFor(workload), load, settings) });
    }
  }
  for (const { records, system } of contendersFor('c')) await records.readAll(system.store);
  return cells;
}

function describe(cells: Cell[], peer: string, report: Report): void {
  const busy = cells.filter(({ inFlight }) => inFlight === BUSY);
  const names = [...new Set(busy.flatMap(({ standings }) => standings.map(({ name }) => name)))];
  const thousandsOf = (wanted: string): (number | undefined)[] =>
    busy
      .map(({ standings }) => standings.find(({ name }) => name === wanted))
      .map((it) => it && it.medianOf('perSecond') / 1000);
  report.plot({
    title: `lhstar and ${peer}, ${BUSY} in flight`,
    unit: 'Thousands of operations a second',
    groups: busy.map(({ workload, size }) => `${nameOfWorkload(workload)}\n${nameOfSize(size)}`),
    series: Object.fromEntries(names.map((name) => [name, thousandsOf(name)])),
  });
  for (const count of [BUSY, 1]) {
    const rows = cells
      .filter(({ inFlight }) => inFlight === count)
      .flatMap(({ workload, size, standings }) =>
        standings.map(({ cells }, place) => [
          place > 0 ? '' : `${nameOfWorkload(workload)}, ${nameOfSize(size)}`,
          ...cells,
        ]),
      );
    report.table([`${count} in flight`, ...Standing.HEADER], rows);
  }
}

/** The standings of each size, under its name. */
function bySize(cells: Cell[], workload: Workload, inFlight: number): [string, Standing[]][] {
  const chosen = cells.filter((cell) => cell.workload === workload && cell.inFlight === inFlight);
  return chosen.map(({ size, standings }) => [nameOfSize(size), standings]);
}

export const besideRedis: Job = async (settings, report) => {
  const cells: Cell[] = [];
  for (const size of SIZES) {
    await withOneGroup('memory', RECORDS, (cluster) =>
      withRedis({ primaries: GROUP_SIZE, replicas: 1 }, async (redis) => {
        const ours = await loadedGroup('lhstar', cluster, new Records(RECORDS, size));
        const theirs = await loaded('Redis', redis, new Records(RECORDS, size));
        const waiting = { ...theirs, name: 'Redis with WAIT', store: redis.waitingStore };
        const contendersFor = (workload: Workload): Contender[] => [
          ours,
          theirs,
          ...(workload === 'c' ? [] : [waiting]),
        ];
        cells.push(...(await everyLoad(size, contendersFor, settings)));
      }),
    );
  }
  describe(cells, 'Redis Cluster', report);
  for (const [size, [ours, theirs]] of bySize(cells, 'c', BUSY)) {
    report.target(`Reads of ${size}, over Redis's`, ratioOf(ours, theirs), { atLeast: 1.5 });
  }
  for (const [size, [ours, theirs, waiting]] of bySize(cells, 'writes', BUSY)) {
    report.target(`Writes of ${size}, over Redis's with WAIT`, ratioOf(ours, waiting), { atLeast: 1 });
    report.target(`Writes of ${size}, over asynchronous Redis's`, ratioOf(ours, theirs), { atLeast: 1 });
  }
  for (const [size, [ours, theirs]] of bySize(cells, 'c', 1)) {
    report.target(`p50 of one read of ${size}, over Redis's`, ratioOf(ours, theirs, 'p50Ms'), { atMost: 2 });
  }
};

export const besideEtcd: Job = async (settings, report) => {
  const cells: Cell[] = [];
  for (const size of SIZES) {
    await withOneGroup('disk', DURABLE_RECORDS, (cluster) =>
      withEtcd(async (etcd) => {
        const ours = await loadedGroup('lhstar on disk', cluster, new Records(DURABLE_RECORDS, size));
        const theirs = await loaded('etcd', etcd, new Records(DURABLE_RECORDS, size));
        cells.push(...(await everyLoad(size, () => [ours, theirs], settings)));
      }),
    );
  }
  describe(cells, 'etcd', report);
  for (const [workload, what] of [
    ['c', 'Reads'],
    ['writes', 'Durable writes'],
  ] as const) {
    for (const [size, [ours, theirs]] of bySize(cells, workload, BUSY)) {
      report.target(`${what} of ${size}, over etcd's`, ratioOf(ours, theirs), { atLeast: 10 });
    }
  }
};

/** What batching and going straight to the buckets are worth. */
export const routes: Job = (settings, report) =>
  withOneGroup('memory', RECORDS, async (cluster) => {
    const direct = await loadedGroup('Direct', cluster, new Records(RECORDS, 100));
    const [proxied, unary] = [await connect(cluster.endpoint, { direct: false }), new UnaryClient(cluster.endpoint)];
    const contenders = [
      direct,
      { ...direct, name: 'Batches through the gateway', store: proxied.table() },
      { ...direct, name: 'Unary calls to the gateway', store: unary },
    ];
    const draws = zipfianDraws(RECORDS);
    const rows: string[][] = [];
    try {
      for (const [workload, what] of [
        ['c', 'Reads'],
        ['writes', 'Writes'],
      ] as const) {
        const standings = await alternate(contenders, { workload, inFlight: BUSY, draws }, settings);
        rows.push(...standings.map(({ cells }, place) => [place > 0 ? '' : what, ...cells]));
        report.target(`${what} in batches through the gateway, over direct`, ratioOf(standings[1], standings[0]), {
          atLeast: 0.5,
        });
        report.target(`Direct ${what.toLowerCase()}, over unary`, ratioOf(standings[0], standings[2]), { atLeast: 10 });
      }
    } finally {
      unary.close();
      await proxied.close();
    }
    report.table(['', ...Standing.HEADER], rows);
  });
