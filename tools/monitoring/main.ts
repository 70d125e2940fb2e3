// Writes the chart's dashboards and alert rules. With --check, writes nothing and fails if they are out of date.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { stringify } from 'yaml';
import { alertRules } from './alerts';
import { dashboard, type Row } from './grafana';
import { growth } from './growth';
import { overview } from './overview';
import { recoveries } from './recoveries';

const ROOT = join(__dirname, '..', '..', '..');
const COMMAND = 'node dist/tools/monitoring/main.js';
/** Whatever else is in these is a leftover, which the chart would install. */
const FOLDERS = ['dashboards', 'alerts'];

function generate(): Map<string, string> {
  const dashboardFile = (name: string, title: string, rows: Row[]): [string, string] => [
    `dashboards/${name}.json`,
    formatJson(dashboard(name, title, rows)),
  ];
  const rules = stringify(alertRules(), { lineWidth: 0 });
  return new Map([
    dashboardFile('overview', 'Overview', overview),
    dashboardFile('growth', 'Splits and growth', growth),
    dashboardFile('recoveries', 'Recoveries and voting', recoveries),
    ['alerts/lhstar.yaml', `# Written by \`${COMMAND}\` from tools/monitoring/alerts.ts.\n${rules}`],
  ]);
}

/** As `make lint` wants it. */
function formatJson(value: object): string {
  const biome = join(ROOT, 'node_modules', '.bin', 'biome');
  const options = { cwd: ROOT, input: JSON.stringify(value), encoding: 'utf8' } as const;
  return execFileSync(biome, ['format', '--stdin-file-path=dashboard.json'], options);
}

function main({ check, chart }: { check?: boolean; chart: string }): void {
  const wanted = generate();
  const present = FOLDERS.filter((folder) => existsSync(join(chart, folder))).flatMap((folder) =>
    readdirSync(join(chart, folder)).map((name) => `${folder}/${name}`),
  );
  const contentsOf = (path: string): string | undefined =>
    present.includes(path) ? readFileSync(join(chart, path), 'utf8') : undefined;
  const stale = [...new Set([...wanted.keys(), ...present])].filter((path) => contentsOf(path) !== wanted.get(path));
  if (check) {
    if (stale.length === 0) return;
    console.error(`out of date in ${chart}: ${stale.join(', ')}; run \`${COMMAND}\``);
    process.exitCode = 1;
    return;
  }
  for (const folder of FOLDERS) mkdirSync(join(chart, folder), { recursive: true });
  for (const path of stale) {
    const contents = wanted.get(path);
    if (contents === undefined) rmSync(join(chart, path));
    else writeFileSync(join(chart, path), contents);
    console.log(`${contents === undefined ? 'removed' : 'wrote'} ${path}`);
  }
}

new Command(COMMAND)
  .option('--check', 'write nothing, and exit with 1 if a file is out of date')
  .option('--chart <dir>', 'where the folders dashboards and alerts are', join(ROOT, 'charts', 'lhstar'))
  .action(main)
  .parse();
