// What the metrics say at moments that only the simulator can hold still. test/monitoring has the real Prometheus.
import { StatusCode } from '../../../lib/errors';
import { Fault, ResultCode } from '../../../lib/messages';
import { onQuietCluster } from '../../sim/quiet';
import { expectAll, fill, keys, siteOf } from './support';

/** A metric's samples in every running process. `name` may end in `_count` or `_sum`. */
async function samples(world, name, labels = {}) {
  const found = [];
  for (const [process, { service }] of world.running) {
    const metric = service.runtime.metrics.getSingleMetric(`lhstar_${name.replace(/_(count|sum)$/, '')}`);
    for (const sample of (await metric?.get())?.values ?? []) {
      const isNamed = (sample.metricName ?? `lhstar_${name}`) === `lhstar_${name}`;
      if (isNamed && Object.entries(labels).every(([label, value]) => sample.labels[label] === value))
        found.push({ process, value: sample.value });
    }
  }
  return found;
}

async function sum(world, name, labels = {}) {
  const found = await samples(world, name, labels);
  if (found.length === 0) throw new Error(`no process has ${name} ${JSON.stringify(labels)}`);
  return found.reduce((total, { value }) => total + value, 0);
}

const sums = async (world, names) =>
  Object.fromEntries(await Promise.all(names.map(async (name) => [name, await sum(world, name)])));

const nodeOf = (world, bucket) => siteOf(world, bucket).placement.node;

test('one replica reports on the cluster, and the next takes over while it is away', () =>
  onQuietCluster({}, async ({ world, client, healthy }) => {
    const reporters = async () => (await samples(world, 'wanted_nodes')).map(({ process }) => process);
    await fill(client.table(), keys(60));
    const { splits } = await healthy();
    await world.scheduler.sleep(1000);
    expect(await reporters()).toEqual(['coordinator-0']);
    expect(await sums(world, ['splits_total', 'table_records'])).toEqual({ splits_total: splits, table_records: 60 });

    const restart = world.kill('coordinator-0');
    await world.scheduler.sleep(1000);
    expect(await reporters()).toEqual(['coordinator-1']);
    expect(await sum(world, 'coordinators', { state: 'down' })).toBe(1);
    await fill(client.table(), keys(60, 60));
    restart();
    const after = await healthy();
    await world.scheduler.sleep(3000);
    expect(await reporters()).toEqual(['coordinator-0']);
    // The counts of the process that died went with it, and its successor does not repeat them.
    expect(after.splits).toBeGreaterThan(splits);
    expect(await sum(world, 'splits_total')).toBe(after.splits - splits);
    expect(await sum(world, 'split_duration_seconds_count')).toBe(after.splits - splits);
  }));

test('losses show as they come, and a recovery is timed from the loss', () =>
  onQuietCluster({ groupSize: 2, bucketsPerNode: 1, maxNodes: 3, spares: 0 }, async ({ world, client, healthy }) => {
    const safety = async () =>
      Object.values(
        await sums(world, [
          'table_tolerable_losses',
          'table_pending_recoveries',
          'table_degraded_buckets',
          'table_unavailable_buckets',
          'table_recovery_progress_ratio',
        ]),
      );
    await fill(client.table(), keys(25));
    await healthy();
    await world.scheduler.sleep(1000);
    expect(await safety()).toEqual([1, 0, 0, 0, 1]);

    const restart = world.kill(nodeOf(world, 0));
    await expectAll(client.table(), keys(25));
    await world.scheduler.sleep(20_000);
    expect(await safety()).toEqual([0, 1, 1, 0, 0]);
    expect(await sum(world, 'table_recovery_age_seconds')).toBeGreaterThan(18);
    expect(await sum(world, 'nodes', { state: 'down' })).toBe(1);
    const counters = await samples(world, 'unavailability_reports_total');
    expect(counters.filter(({ value }) => value > 0).map(({ process }) => process)).toEqual(['coordinator-0']);

    restart();
    await healthy();
    await world.scheduler.sleep(1000);
    expect(await safety()).toEqual([1, 0, 0, 0, 1]);
    expect(await sums(world, ['recoveries_total', 'node_failures_total', 'table_recovery_age_seconds'])).toEqual({
      recoveries_total: 1,
      node_failures_total: 1,
      table_recovery_age_seconds: 0,
    });
    const seconds = await sum(world, 'recovery_duration_seconds_sum', { kind: 'data' });
    expect(seconds).toBeGreaterThan(18);
    expect(seconds).toBeLessThan(30);

    // With two replicas gone nothing is decided, and the last one goes by its own probes.
    for (const name of ['coordinator-0', 'coordinator-1', nodeOf(world, 0), nodeOf(world, 1)]) world.kill(name);
    await world.scheduler.sleep(5000);
    expect(await safety()).toEqual([-1, 0, 0, 2, 1]);
    expect(await sum(world, 'coordinator_mode', { mode: 'down' })).toBe(1);
  }));

test('a split with no node shows its age, and a dropped table takes its series along', () =>
  onQuietCluster({ bucketsPerNode: 1, maxNodes: 4, spares: 0 }, async ({ world, client, healthy }) => {
    await client.admin.createTable('other', {});
    await healthy();
    await fill(client.table(), keys(30));
    await world.scheduler.sleep(10_000);
    const table = { table: 'default' };
    expect(await sum(world, 'table_growth_blocked', table)).toBe(1);
    expect(await sum(world, 'table_split_progress_ratio', table)).toBe(0);
    expect(await sum(world, 'table_split_age_seconds', table)).toBeGreaterThan(8);
    expect(await sum(world, 'table_max_load_ratio', table)).toBe(1.5);
    expect(await samples(world, 'table_records', { table: 'other' })).toHaveLength(1);

    await client.admin.dropTable('other');
    await world.scheduler.sleep(5000);
    expect(await samples(world, 'table_records', { table: 'other' })).toEqual([]);
    expect(await sum(world, 'table_growth_blocked')).toBe(0);
    expect(await sum(world, 'split_duration_seconds_sum')).toBeGreaterThan(8);
  }));

test('a decision that took the third replica is counted as such', () =>
  onQuietCluster({}, async ({ world, client, healthy }) => {
    expect(await sum(world, 'decisions_total', { mode: 'tmr' })).toBe(0);
    await client.admin.injectFault('coordinator-1', Fault.WRONG);
    await fill(client.table(), keys(60));
    const { version } = await healthy();
    expect(await sum(world, 'decisions_total', { mode: 'tmr' })).toBeGreaterThan(0);
    expect(await sums(world, ['decisions_total', 'coordinator_replacements_total'])).toEqual({
      decisions_total: version,
      coordinator_replacements_total: 1,
    });
  }));

test('the gateway counts scans, and the failures inside batches', () =>
  onQuietCluster({}, async ({ world }) => {
    const client = await world.connect('client-stock', { direct: false });
    await fill(client.table(), keys(10));
    await expect(client.table().increment('key-0', 1)).rejects.toThrow();
    await expect(client.table('none').scan().next()).rejects.toMatchObject({ code: StatusCode.NOT_FOUND });
    for await (const _ of client.table().scan());
    const code = ResultCode[ResultCode.NOT_A_NUMBER];
    expect(await sum(world, 'gateway_batch_results_total', { code })).toBe(1);
    expect(await sum(world, 'bucket_results_total', { code })).toBe(1);
    expect(await sum(world, 'bucket_operations_total', { kind: 'PUT' })).toBe(10);
    for (const code of ['OK', 'NOT_FOUND'])
      expect(await sum(world, 'gateway_requests_total', { method: 'Scan', code })).toBe(1);
  }));
