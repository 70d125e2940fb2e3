import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { useHarness } from '../cluster/harness';
import { CASES, MINUTES } from './alert-cases';
import { manual, promtool, ruleFiles, rules } from './support';

const harness = useHarness();
const CLUSTER = { namespace: 'shop', lhstar_cluster: 'main' };
const NEIGHBOURS = [
  { ...CLUSTER, namespace: 'other' },
  { ...CLUSTER, lhstar_cluster: 'other' },
];

function inputOf(series, cluster) {
  return Object.entries(series).map(([selector, values]) => {
    const [name, own] = selector.split(/[{}]/);
    const labels = [...Object.entries(cluster).map(([label, value]) => `${label}="${value}"`), ...(own ? [own] : [])];
    return {
      series: `lhstar_${name}{${labels.join(',')}}`,
      values: typeof values === 'number' ? `${values}+0x${MINUTES}` : values,
    };
  });
}

function alertWith(rule, labels) {
  const summary = rule.annotations.summary.replace(/{{ \$labels\.(\w+) }}/g, (_, label) => labels[label]);
  return { exp_labels: { ...rule.labels, ...labels }, exp_annotations: { ...rule.annotations, summary } };
}

/** Each case without the cluster's labels, and with them. One that fires does so beside two clusters that are well. */
function testsOf(rule, { firing, quiet, labels = {} }) {
  const expecting = (input_series, exp_alerts) => ({
    name: `${rule.alert} on ${JSON.stringify(input_series)}`,
    interval: '1m',
    input_series,
    alert_rule_test: [{ eval_time: `${MINUTES}m`, alertname: rule.alert, exp_alerts }],
  });
  const neighbours = NEIGHBOURS.flatMap((cluster) => inputOf(quiet[0], cluster));
  return [{}, CLUSTER].flatMap((cluster) => [
    ...quiet.map((series) => expecting(inputOf(series, cluster), [])),
    ...firing.map((series, position) =>
      expecting(
        [...inputOf(series, cluster), ...(cluster === CLUSTER ? neighbours : [])],
        [alertWith(rule, { ...cluster, ...(labels[position] ?? labels) })],
      ),
    ),
  ]);
}

function testRules(tests) {
  const path = join(harness.directory(), 'tests.yaml');
  writeFileSync(path, stringify({ rule_files: ruleFiles, evaluation_interval: '1m', tests }));
  return promtool(['test', 'rules', path]);
}

test('promtool accepts the rules', () => {
  expect(promtool(['check', 'rules', '--lint=all', '--lint-fatal', ...ruleFiles])).toEqual({
    status: 0,
    output: expect.stringContaining(`${rules.length} rules found`),
  });
});

test('each alert fires when it should, and only then', () => {
  expect(Object.keys(CASES)).toEqual(rules.map(({ alert }) => alert));
  for (const { firing, quiet } of Object.values(CASES)) expect(firing.length * quiet.length).toBeGreaterThan(0);
  const { status, output } = testRules(rules.flatMap((rule) => testsOf(rule, CASES[rule.alert])));
  expect(output).not.toContain('FAILED');
  expect(status).toBe(0);
});

test('a case that is the wrong way round fails', () => {
  const [rule] = rules;
  const { firing, quiet, labels } = CASES[rule.alert];
  expect(testRules(testsOf(rule, { firing: quiet, quiet: firing, labels }))).toEqual({
    status: 1,
    output: expect.stringContaining('FAILED'),
  });
});

test('each alert has its section in the runbook, with its severity and its wait', () => {
  const sections = manual.split(/^### /m).filter((section) => section.startsWith('Lhstar'));
  expect(sections.map((section) => section.split('\n')[0])).toEqual(rules.map(({ alert }) => alert));
  for (const [position, { alert, labels, annotations, for: lasting }] of rules.entries()) {
    const wait = lasting === undefined ? 'at once' : `after ${Number.parseInt(lasting, 10)} min`;
    expect(sections[position].toLowerCase()).toContain(`${labels.severity}, ${wait}`);
    expect(annotations.runbook).toBe(`docs/monitoring.md#${alert.toLowerCase()}`);
  }
});
