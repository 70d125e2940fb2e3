import { spawnSync } from 'node:child_process';
import { appendFileSync, cpSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { useHarness } from '../cluster/harness';
import { CHART, dashboards, ROOT } from './support';

const harness = useHarness();

const generate = (...args) =>
  spawnSync(process.execPath, [join(ROOT, 'dist', 'tools', 'monitoring', 'main.js'), ...args], { encoding: 'utf8' });

test("the chart's files are what the generator writes", () => {
  expect(generate('--check')).toMatchObject({ status: 0, stderr: '' });
});

test('a changed, a missing and a stray file are found, and put right', () => {
  const chart = harness.directory();
  cpSync(CHART, chart, { recursive: true });
  appendFileSync(join(chart, 'dashboards', 'overview.json'), ' ');
  rmSync(join(chart, 'alerts'), { recursive: true });
  writeFileSync(join(chart, 'dashboards', 'old.json'), '{}');
  expect(generate('--check', '--chart', chart)).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(': dashboards/overview.json, alerts/lhstar.yaml, dashboards/old.json;'),
  });
  expect(generate('--chart', chart).status).toBe(0);
  expect(generate('--check', '--chart', chart).status).toBe(0);
});

test.each(dashboards.map((it) => [it.uid, it]))('in %s, panels lie apart and use the chosen data source', (_, it) => {
  const cells = it.panels.flatMap(({ gridPos: { x, y, w, h } }) => {
    expect(x + w).toBeLessThanOrEqual(24);
    return Array.from({ length: w * h }, (_, cell) => `${x + (cell % w)},${y + Math.floor(cell / w)}`);
  });
  expect(new Set(cells).size).toBe(cells.length);
  expect(new Set(it.panels.map(({ id }) => id)).size).toBe(it.panels.length);
  const { name } = it.templating.list.find(({ type }) => type === 'datasource');
  for (const panel of it.panels.filter(({ type }) => type !== 'row')) {
    expect(panel.targets.length).toBeGreaterThan(0);
    for (const { datasource } of [panel, ...panel.targets]) expect(datasource.uid).toBe(`\${${name}}`);
  }
});
