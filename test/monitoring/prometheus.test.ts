// One real cluster, scraped by a real Prometheus through a wrong coordinator, splits, a merge and a recovery.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Fault } from '../../client';
import { StatusCode } from '../../lib/errors';
import { PATIENT, signalAll, useHarness } from '../cluster/harness';
import { bucketsOf, holderOf, nodeNamed, withRole } from '../cluster/inspect';
import { runCli, startCluster, waitFor } from '../support/cluster';
import { dashboards, metricsPage, promtool, rules, startPrometheus } from './support';

/** The long delay keeps the cluster from evening out its nodes while the counts are being compared. */
const FLAGS =
  '--durability memory --group-size 2 --bucket-records 100 --buckets-per-node 8 --max-nodes 4 --scale-down-delay 1h';
/** The job `chart` labels the processes as the chart's PodMonitor does. The job `plain` scrapes them again, bare. */
const CLUSTER = { namespace: 'shop', lhstar_cluster: 'main' };
const ALL = { namespace: '.*', lhstar_cluster: '.*' };
const RECORDS = 500;

const harness = useHarness(afterAll);
let cluster;
let prometheus;
let credentials;
let startSeconds;
let status;
let discovery;

afterAll(async () => {
  clearInterval(discovery);
  await prometheus?.stop();
  await cluster?.killAll();
});

async function startSecuredCluster() {
  const dir = harness.directory();
  await runCli(['certgen', join(dir, 'tls'), '--ca-dir', join(dir, 'ca')]);
  const { stdout } = await runCli(['token', 'create', join(dir, 'tokens'), 'root', 'admin:*']);
  credentials = { tls: { ca: readFileSync(join(dir, 'tls', 'ca.crt'), 'utf8') }, token: stdout.trim() };
  const flags = [...FLAGS.split(' '), '--allow-faults', '--tls-dir', join(dir, 'tls'), '--tokens', join(dir, 'tokens')];
  return startCluster(flags, { dir: harness.directory(), client: { ...credentials, ...PATIENT } });
}

async function discover() {
  const processes = (await cluster.status()).nodes.filter(({ metricsUrl }) => metricsUrl !== '');
  const groups = processes.map(({ id, role, metricsUrl }) => ({
    targets: [new URL(metricsUrl).host],
    labels: { ...CLUSTER, pod: id, component: role === 'spare' ? 'bucket' : role },
  }));
  prometheus.setTargets('chart', groups);
  prometheus.setTargets('plain', [{ targets: groups.flatMap(({ targets }) => targets) }]);
}

const numberOf = async (query) => Number((await prometheus.query(query))[0]?.value[1]);
const nowSeconds = () => Date.now() / 1000;

const isAtRest = (it) =>
  it.healthy && it.nodes.every(({ state }) => state === 'up') && withRole(it, 'spare').length > 0;

/** Returns the status of a cluster at rest, once both jobs have scraped each of its processes with no decision since. */
function scrapedAtRest() {
  return cluster.waitFor('a cluster at rest', async () => {
    const rested = await cluster.status();
    if (!isAtRest(rested)) return undefined;
    const scraped = `count(timestamp(lhstar_process_info) > ${nowSeconds()})`;
    await waitFor('a scrape of every process', async () => (await numberOf(scraped)) >= 2 * rested.nodes.length);
    return (await cluster.status()).version === rested.version && rested;
  });
}

/** With the spares paused too, the loss lasts until `see` has resolved. */
async function loseUntilSeen(victim, status, see) {
  const spares = withRole(status, 'spare');
  signalAll([victim, ...spares], 'SIGSTOP');
  await see();
  signalAll(spares, 'SIGCONT');
  signalAll([victim], 'SIGKILL');
}

async function voteOutCoordinator(id) {
  const { admin } = cluster.client;
  const { pid } = nodeNamed(await cluster.status(), id);
  await admin.injectFault(id, Fault.WRONG);
  // Partners alternate, so one of two decisions is put to it first.
  await admin.createTable('dropped', { groupSize: 1 });
  await admin.dropTable('dropped');
  await cluster.waitFor(`a new ${id}`, async () => ![0, pid].includes(nodeNamed(await cluster.status(), id).pid));
}

const keys = Array.from({ length: RECORDS }, (_, index) => `key-${index}`);

async function readEverything(table) {
  await Promise.all(keys.map((key) => table.get(key)));
  for await (const _ of table.scan());
}

async function callWithWrongToken() {
  const calling = harness.connect(cluster, { ...credentials, token: 'not-a-token-of-this-cluster' });
  await expect(calling.then((it) => it.table().get('key'))).rejects.toMatchObject({ code: StatusCode.UNAUTHENTICATED });
}

beforeAll(async () => {
  prometheus = await startPrometheus(harness.directory(), ['chart', 'plain']);
  cluster = await startSecuredCluster();
  await prometheus.ready();
  startSeconds = nowSeconds();
  // A round that fails is made up for by the next.
  discovery = setInterval(() => discover().catch(() => {}), 500);
  const direct = (await harness.connect(cluster, credentials)).table();
  const throughGateway = (await harness.connect(cluster, { ...credentials, direct: false })).table();
  await callWithWrongToken();
  await scrapedAtRest();

  await voteOutCoordinator('coordinator-2');
  const passing = Array.from({ length: 110 }, (_, index) => `passing-${index}`);
  await Promise.all(passing.map((key) => direct.put(key, key)));
  await scrapedAtRest();
  await Promise.all(passing.slice(10).map((key) => direct.delete(key)));
  await scrapedAtRest();
  await Promise.all(passing.slice(0, 10).map((key) => direct.delete(key)));
  await Promise.all(keys.map((key) => direct.put(key, key.repeat(20))));
  const grown = await scrapedAtRest();
  await callWithWrongToken();
  await readEverything(throughGateway);

  const parity = bucketsOf(grown, 'parity').map(({ node }) => node);
  const { index } = bucketsOf(grown, 'data').find(({ node }) => parity.includes(node)) ?? { index: 0 };
  signalAll([holderOf(grown, index)], 'SIGKILL');
  await readEverything(direct);
  await cluster.waitFor('a recovery', async () => (await cluster.status()).recoveries > grown.recoveries);
  await scrapedAtRest();
  // The coordinators' next probes bring the last changes.
  status = await scrapedAtRest();
}, 240_000);

/** As Grafana would send it. */
function interpolate(expression, cluster) {
  const range = `${Math.ceil(nowSeconds() - startSeconds)}s`;
  const variables = { ...cluster, table: '.*', __rate_interval: '10s', __range: range };
  return expression.replace(/\$([a-z_]+)/g, (variable, name) => variables[name] ?? variable);
}

/** The series of a panel's query that have a number. */
async function seriesOf({ expr, instant }, cluster) {
  const query = interpolate(expr, cluster);
  const range = { query, start: startSeconds, end: nowSeconds(), step: 1 };
  const series = instant ? await prometheus.query(query) : (await prometheus.api('query_range', range)).result;
  return series.filter(({ value, values = [value] }) => values.some(([, number]) => Number.isFinite(Number(number))));
}

const panels = dashboards.flatMap(({ uid, panels }) => panels.filter((it) => it.targets).map((it) => ({ uid, ...it })));
const clustersIn = (series) => new Set(series.map(({ metric }) => `${metric.namespace}/${metric.lhstar_cluster}`));

test.each(panels)('$uid, "$title": each query has data, for one cluster or for all', async ({ targets }) => {
  for (const target of targets) {
    const one = await seriesOf(target, CLUSTER);
    expect([target.expr, clustersIn(one)]).toEqual([target.expr, new Set(['shop/main'])]);
    expect(clustersIn(await seriesOf(target, ALL))).toEqual(new Set(['shop/main', 'undefined/undefined']));
    expect(await seriesOf(target, { ...CLUSTER, lhstar_cluster: 'other' })).toEqual([]);
    for (const [, label] of target.legendFormat.matchAll(/{{(\w+)}}/g)) expect(one[0].metric).toHaveProperty(label);
  }
});

test('the variables offer the namespace, the cluster and the table', async () => {
  for (const { templating } of dashboards) {
    const offered = {};
    for (const { name, query } of templating.list.filter(({ type }) => type === 'query')) {
      const [, selector, label] = /^label_values\((.*), (\w+)\)$/.exec(query);
      offered[name] = await prometheus.api(`label/${label}/values`, { 'match[]': interpolate(selector, ALL) });
    }
    expect(offered).toEqual({
      namespace: ['shop'],
      lhstar_cluster: ['main'],
      table: expect.arrayContaining(['default']),
    });
  }
});

const sumOf = (name, matcher = '') => numberOf(`sum(lhstar_${name}{job="chart",${matcher}})`);
/** Also of the processes that have ended. */
const everOf = (name, matcher = '') => numberOf(`sum(max_over_time(lhstar_${name}{job="chart",${matcher}}[1h]))`);

test('summed over three coordinators, the counts are what status says', async () => {
  const { splits, merges, recoveries, voting } = status;
  expect(splits).toBeGreaterThanOrEqual(4);
  expect(recoveries).toBeGreaterThan(0);
  expect(await everOf('splits_total')).toBe(splits);
  expect(await everOf('split_duration_seconds_count')).toBe(splits);
  expect([merges, await everOf('merges_total'), await everOf('merge_duration_seconds_count')]).toEqual([1, 1, 1]);
  expect(await everOf('recoveries_total')).toBe(recoveries);
  expect(await everOf('recovery_duration_seconds_count')).toBe(recoveries);
  expect(await everOf('coordinator_replacements_total')).toBe(voting.replacements);
  expect(await sumOf('coordinator_mismatches_total')).toBe(voting.mismatches);
  expect(await everOf('decisions_total')).toBe(status.version);
});

test('so are the gauges, and the dropped table has none', async () => {
  for (const kind of ['data', 'parity'] as const) {
    const buckets = bucketsOf(status, kind);
    expect(await sumOf('table_buckets', `kind="${kind}"`)).toBe(buckets.length);
    expect(await sumOf('table_bytes', `kind="${kind}"`)).toBe(buckets.reduce((sum, { bytes }) => sum + bytes, 0));
  }
  expect(await sumOf('table_records')).toBe(RECORDS);
  expect(await sumOf('table_load_factor_ratio')).toBeCloseTo(RECORDS / 100 / bucketsOf(status, 'data').length);
  expect(await sumOf('table_tolerable_losses')).toBe(1);
  expect(await sumOf('nodes', 'state="in_use"')).toBe(withRole(status, 'bucket').length);
  expect(await sumOf('nodes', 'state="spare"')).toBe(withRole(status, 'spare').length);
  expect(await sumOf('coordinators', 'state="up"')).toBe(3);
  expect(await prometheus.query('{table="dropped"}')).toEqual([]);
});

test.each([
  ['Splits', 'splits'],
  ['Recoveries', 'recoveries'],
])('the panel "%s" shows as many, to within what increase() extrapolates', async (name, field) => {
  const [{ expr }] = panels.find(({ title }) => title === name).targets;
  const shown = await numberOf(interpolate(expr, CLUSTER));
  expect(shown).toBeGreaterThanOrEqual(status[field]);
  expect(shown).toBeLessThanOrEqual(Math.ceil(1.2 * status[field]));
});

test('what the story did has moved its counters', async () => {
  const counters = [
    ['bucket_operations_total', 'kind="GET"'],
    ['bucket_results_total', 'code="OK"'],
    ...['read', 'write', 'scan'].map((access) => ['bucket_batch_duration_seconds_sum', `access="${access}"`]),
    ['gateway_requests_total', 'method="Scan",code="OK"'],
    ['refused_calls_total', 'reason="credentials"'],
    ['copied_bytes_total', 'purpose="split"'],
    ['copied_bytes_total', 'purpose="merge"'],
    ['decisions_total', 'mode="tmr"'],
    ['coordinator_votes_total', 'vote="signed"'],
    ['split_duration_seconds_sum'],
    ['recovery_duration_seconds_sum', 'kind="data"'],
    ...['forwards', 'image_adjustments', 'rebuilt_bytes', 'node_failures', 'unavailability_reports'].map((name) => [
      `${name}_total`,
    ]),
  ];
  for (const [name, matcher] of counters)
    expect([name, matcher, (await everOf(name, matcher)) > 0]).toEqual([name, matcher, true]);
  expect(await everOf('bucket_operations_total', 'kind="PUT"')).toBeGreaterThanOrEqual(RECORDS);
  expect(await everOf('gateway_batch_results_total', 'code="OK"')).toBe(RECORDS);
});

test('Prometheus evaluates every rule, and only the wrong coordinator has raised an alert', async () => {
  const loaded = (await prometheus.api('rules')).groups.flatMap((group) => group.rules);
  expect(loaded.map(({ health }) => health)).toEqual(rules.map(() => 'ok'));
  const firing = (await prometheus.query('ALERTS{alertstate="firing"}')).map(({ metric }) => metric);
  expect(firing.map(({ alertname, lhstar_cluster }) => `${alertname} ${lhstar_cluster}`).sort()).toEqual([
    'LhstarCoordinatorsDisagree main',
    'LhstarCoordinatorsDisagree undefined',
  ]);
});

const scrape = async (role) => (await fetch(withRole(status, role)[0].metricsUrl)).text();
const ROLES = ['coordinator', 'gateway', 'bucket'];

test.each(ROLES)("promtool accepts a %s's metrics", async (role) => {
  const text = await scrape(role);
  expect(promtool(['check', 'metrics'], text)).toEqual({ status: 0, output: '' });
  expect(promtool(['check', 'metrics'], `${text}# TYPE lhstar_wrong counter\nlhstar_wrong 1\n`).status).not.toBe(0);
});

test('the manual lists just the metrics that exist, and the rules name no other', async () => {
  const texts = await Promise.all(ROLES.map(scrape));
  const exported = new Set([...texts.join('').matchAll(/^# TYPE lhstar_(\w+)/gm)].map(([, name]) => name));
  expect(new Set([...metricsPage.matchAll(/^\| `lhstar_(\w+)`/gm)].map(([, name]) => name))).toEqual(exported);
  const named = rules.flatMap(({ expr }) => [...expr.matchAll(/lhstar_(\w+)/g)].map(([, name]) => name));
  expect(named.filter((name) => name !== 'cluster' && !exported.has(name))).toEqual([]);
});

// Last, since it adds to the totals above.
test('a table with the scheme "group" is one table, with its parity file as its parity, through a loss', async () => {
  const TABLE = 'table="grouped"';
  await cluster.client.admin.createTable('grouped', { scheme: 'group', groupSize: 2, bucketRecords: 100 });
  await Promise.all(keys.slice(0, 300).map((key) => cluster.client.table('grouped').put(key, key)));
  await cluster.waitFor(
    'a split of the parity file',
    async () => bucketsOf(await cluster.status(), 'parity', 'grouped').length > 1,
  );
  const before = await scrapedAtRest();
  await loseUntilSeen(holderOf(before, 0, 'grouped'), before, () =>
    waitFor('the loss to be scraped', async () => (await sumOf('table_pending_recoveries', TABLE)) === 2),
  );
  await cluster.waitFor('a recovery', async () => (await cluster.status()).recoveries > before.recoveries);
  await scrapedAtRest();
  const after = await scrapedAtRest();

  for (const kind of ['data', 'parity'] as const) {
    const buckets = bucketsOf(after, kind, 'grouped');
    const matcher = `${TABLE},kind="${kind}"`;
    expect(await sumOf('table_buckets', matcher)).toBe(buckets.length);
    expect(await sumOf('table_bytes', matcher)).toBe(buckets.reduce((sum, { bytes }) => sum + bytes, 0));
  }
  const atRest = { records: 300, parity: 1, tolerable_losses: 1, unavailable_buckets: 0, pending_recoveries: 0 };
  for (const [name, value] of Object.entries(atRest))
    expect([name, await sumOf(`table_${name}`, TABLE)]).toEqual([name, value]);
  // The node had two buckets, and they count as one loss.
  expect(await everOf('table_pending_recoveries', TABLE)).toBe(2);
  expect(await numberOf(`min(min_over_time(lhstar_table_tolerable_losses{${TABLE}}[1h]))`)).toBe(0);
  expect([await everOf('splits_total'), await everOf('recoveries_total')]).toEqual([after.splits, after.recoveries]);
  await waitFor('no alert to be pending', async () => (await prometheus.query(`ALERTS{${TABLE}}`)).length === 0);
  expect(await prometheus.query(`max_over_time(ALERTS{alertstate="firing",${TABLE}}[1h])`)).toEqual([]);
});

test('the gauges of an ordered table are what status says, before, during and after a loss', async () => {
  const TABLE = 'table="sorted"';
  const { admin } = cluster.client;
  await admin.dropTable('grouped');
  await admin.createTable('sorted', { scheme: 'ordered', bucketRecords: 100 });
  const table = cluster.client.table('sorted');
  await Promise.all(keys.slice(0, 150).map((key) => table.put(key, key)));

  const agreeOn = (tolerable, pending) =>
    cluster.waitFor(`the gauges and status to agree on ${pending} lost`, async () => {
      const now = await cluster.status();
      const { records, loadFactor, tolerableLosses, buckets } = now.tables.find(({ name }) => name === 'sorted');
      expect([records, tolerableLosses, buckets.length]).toEqual([150, tolerable, 4]);
      const expected = {
        records,
        load_factor_ratio: loadFactor,
        max_load_ratio: Math.max(...buckets.map((it) => it.records)) / 100,
        buckets: 3,
        bytes: buckets.reduce((sum, { bytes }) => sum + bytes, 0),
        tolerable_losses: tolerableLosses,
        parity: 1,
        pending_recoveries: pending,
        unavailable_buckets: 0,
        degraded_buckets: 0,
      };
      for (const [name, value] of Object.entries(expected))
        expect([name, await sumOf(`table_${name}`, TABLE)]).toEqual([name, value]);
      return (pending > 0 || now.healthy) && now;
    });
  const before = await agreeOn(1, 0);
  // Bucket 2 has both leaves.
  await loseUntilSeen(holderOf(before, 2, 'sorted'), before, () => agreeOn(0, 1));
  await agreeOn(1, 0);

  await waitFor('the bytes of the rebuild', async () => (await everOf('copied_bytes_total', 'purpose="buddy"')) > 0);
  await waitFor('no alert to be pending', async () => (await prometheus.query(`ALERTS{${TABLE}}`)).length === 0);
  const alerts = await prometheus.query('ALERTS{alertstate="firing",alertname!="LhstarCoordinatorsDisagree"}');
  expect(alerts).toEqual([]);
});
