import { execFileSync, spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { asSetFlags, CHART, helmPath, ROOT } from '../support/helm';

const helm = (...args) => spawnSync(helmPath(), [...args, '--kube-version', '1.36.0'], { encoding: 'utf8' });
const template = (values = {}) => helm('template', 'store', CHART, '--namespace', 'shop', ...asSetFlags(values));

function render(values = {}) {
  const { stdout, stderr } = template(values);
  expect(stderr).toBe('');
  return parseAllDocuments(stdout).flatMap((document) => document.toJS() ?? []);
}

const named = (objects, kind, suffix) =>
  objects.find((it) => it.kind === kind && it.metadata.name === `store-lhstar${suffix}`);
const podsOf = (objects) => objects.flatMap((it) => (it.kind === 'Pod' ? it.spec : (it.spec?.template?.spec ?? [])));
const secretsOf = (objects) =>
  [...new Set(podsOf(objects).flatMap(({ volumes = [] }) => volumes.map(({ secret }) => secret.secretName)))].sort();

const EVERYTHING = {
  'monitoring.podMonitor.enabled': true,
  'monitoring.prometheusRule.enabled': true,
  'monitoring.dashboards.enabled': true,
  'tls.certManager.enabled': true,
  'tls.publicSecret': 'public',
  'tls.extraHosts': ['store.example.com', '192.0.2.7'],
  'buckets.memoryBudget': '300MiB',
  'scaling.paused': true,
  'table.scheme': 'group',
};
const NOTHING = {
  'tls.enabled': false,
  'tokens.enabled': false,
  'buckets.durability': 'memory',
  'gateways.page.enabled': false,
};

test.each([
  ['the defaults', []],
  ['the production values', ['--values', join(CHART, 'values-production.yaml')]],
  ['every option', asSetFlags(EVERYTHING)],
  ['no security and no volumes', asSetFlags(NOTHING)],
])('helm lint passes with %s', (_, flags) => {
  const { status, stdout } = helm('lint', '--strict', CHART, ...flags);
  expect([status, stdout]).toEqual([0, expect.stringContaining('0 chart(s) failed')]);
});

test('k8s/ is what the chart renders; `make manifests` brings it up to date', () => {
  helmPath();
  const rendered = execFileSync(join(ROOT, 'tools', 'scripts', 'render-manifests.sh'), { encoding: 'utf8' });
  expect(readFileSync(join(ROOT, 'k8s', 'lhstar.yaml'), 'utf8')).toBe(rendered);
});

test('rendering is repeatable, holds no Secret, and leaves the number of bucket pods alone', () => {
  const objects = render();
  expect(render()).toEqual(objects);
  expect(objects.filter(({ kind }) => kind === 'Secret')).toEqual([]);
  expect(named(objects, 'StatefulSet', '-bucket').spec).not.toHaveProperty('replicas');
});

test("the chart's version of the image is the package's", () => {
  const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  expect(new Set(podsOf(render()).map(({ containers }) => containers[0].image))).toEqual(
    new Set([`lhstar:${version}`]),
  );
});

test('the command line knows every flag that the chart can give', () => {
  for (const { containers } of [EVERYTHING, NOTHING, {}].flatMap((values) => podsOf(render(values)))) {
    const { args = [] } = containers[0];
    const command = args.slice(0, args[0] === 'serve' ? 2 : 1);
    const help = execFileSync('node', [join(ROOT, 'dist', 'cli', 'main.js'), ...command, '--help'], {
      encoding: 'utf8',
    });
    const flags = args.filter((it) => it.startsWith('--')).map((it) => it.split('=')[0]);
    expect(flags.filter((flag) => !help.includes(` ${flag} `))).toEqual([]);
  }
});

test.each([
  ['group', ['--scheme=group', '--group-size=4']],
  ['ordered', ['--scheme=ordered']],
])('the coordinators get the scheme %s, with a group size only if it has one', (scheme, expected) => {
  const args = podsOf(render({ 'table.scheme': scheme })).flatMap(({ containers }) => containers[0].args);
  expect(args.filter((it) => /^--(scheme|group-size)=/.test(it))).toEqual(expected);
});

test('with Secrets of your own, nothing is generated', () => {
  const objects = render({
    'signingKeys.existingSecret': 'a',
    'tls.existingSecret': 'b',
    'tokens.existingSecret': 'c',
  });
  expect([secretsOf(objects), named(objects, 'Job', '-secrets')]).toEqual([['a', 'b', 'c'], undefined]);
});

test("cert-manager is asked for the cluster's name and both usages, into the Secret that the pods mount", () => {
  const objects = render(EVERYTHING);
  const { spec } = named(objects, 'Certificate', '-tls');
  expect(spec).toMatchObject({ ipAddresses: ['127.0.0.1', '192.0.2.7'], issuerRef: { name: 'store-lhstar-ca' } });
  expect(spec.dnsNames).toEqual(
    expect.arrayContaining(['lhstar.internal', 'store-lhstar.shop.svc', 'store.example.com']),
  );
  expect(spec.usages).toEqual(expect.arrayContaining(['server auth', 'client auth']));
  expect(secretsOf(objects)).toContain(spec.secretName);
  expect(podsOf([named(objects, 'Job', '-secrets')])[0].containers[0].args).not.toContain('--certificates');
});

test('clients are let in to gateways and buckets only, and an empty list lets nobody in', () => {
  const clients = [{ namespaceSelector: { matchLabels: { team: 'shop' } } }];
  const objects = render({ 'networkPolicy.clients': clients, 'networkPolicy.monitoring': [] });
  const outsiders = (component) =>
    named(objects, 'NetworkPolicy', `-${component}`).spec.ingress.map(({ from }) => from.slice(1));
  expect(['bucket', 'gateway', 'coordinator'].map(outsiders)).toEqual([[clients], [clients], [[]]]);
});

test('the dashboards and alerts arrive as they are in their files', () => {
  const objects = render(EVERYTHING);
  const filesIn = (folder) =>
    readdirSync(join(CHART, folder)).map((name) => readFileSync(join(CHART, folder, name), 'utf8'));
  expect(Object.values(named(objects, 'ConfigMap', '-dashboards').data).sort()).toEqual(filesIn('dashboards').sort());
  const groups = filesIn('alerts').flatMap((text) => parseAllDocuments(text)[0].toJS().groups);
  expect(named(objects, 'PrometheusRule', '').spec.groups).toEqual(groups);
});

test.each([
  [{ 'scaling.maxpods': 9 }, 'maxpods'],
  [{ 'table.bucketCapacity': '64Mi' }, 'bucketCapacity'],
  [{ 'table.parity': 3, 'scaling.maxPods': 3 }, 'needs scaling.maxPods of 4'],
  [{ 'table.scheme': 'raid' }, 'scheme'],
  [{ 'table.scheme': 'group', 'table.parity': 2 }, 'table.parity must be 1'],
  [{ 'table.scheme': 'group', 'scaling.maxPods': 4 }, 'needs scaling.maxPods of 5'],
  [{ 'scaling.minPods': 99 }, 'minPods is above'],
  [{ 'tls.enabled': false }, 'tokens are sent only over TLS'],
  [{ 'tls.existingSecret': 'a', 'tls.certManager.enabled': true }, 'either tls.existingSecret or'],
  [{ 'buckets.resources': null }, 'buckets.memoryBudget'],
  [{ fullnameOverride: 'a'.repeat(41) }, 'at most 40'],
])('%j is refused with its cause', (values, cause) => {
  expect(template(values)).toMatchObject({ status: 1, stderr: expect.stringContaining(cause) });
});
