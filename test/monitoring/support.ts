import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, stringify } from 'yaml';
import { waitFor } from '../support/wait-for';

export const ROOT = join(__dirname, '..', '..');
export const CHART = join(ROOT, 'charts', 'lhstar');

const filesIn = (folder) => readdirSync(join(CHART, folder)).map((name) => join(CHART, folder, name));

export const ruleFiles = filesIn('alerts');
export const rules = ruleFiles.flatMap((path) => parse(readFileSync(path, 'utf8')).groups.flatMap((it) => it.rules));
export const dashboards = filesIn('dashboards').map((path) => JSON.parse(readFileSync(path, 'utf8')));
export const manual = readFileSync(join(ROOT, 'docs', 'monitoring.md'), 'utf8');
export const metricsPage = readFileSync(join(ROOT, 'docs', 'reference', 'metrics.md'), 'utf8');

function run(tool, args, input = '') {
  const { error, status, stdout, stderr } = spawnSync(tool, args, { input, encoding: 'utf8' });
  if (error) throw new Error(`${tool} cannot be run (${error.message}); on Debian: apt-get install prometheus`);
  return { status, output: stdout + stderr };
}

export const promtool = (args, input = '') => run('promtool', args, input);

/** A real Prometheus on loopback, with the chart's rules and one job for each name. */
export async function startPrometheus(dir, jobs) {
  run('prometheus', ['--version']);
  const targetsFile = (job) => join(dir, `${job}.json`);
  const config = {
    global: { scrape_interval: '1s', evaluation_interval: '2s' },
    rule_files: ruleFiles,
    scrape_configs: jobs.map((job) => ({
      job_name: job,
      file_sd_configs: [{ files: [targetsFile(job)], refresh_interval: '1s' }],
    })),
  };
  writeFileSync(join(dir, 'prometheus.yaml'), stringify(config));
  const flags = [
    `--config.file=${join(dir, 'prometheus.yaml')}`,
    `--storage.tsdb.path=${join(dir, 'data')}`,
    '--web.listen-address=127.0.0.1:0',
    '--scrape.discovery-reload-interval=1s',
  ];
  const child = spawn('prometheus', flags, { stdio: ['ignore', 'ignore', 'pipe'] });
  const exited = once(child, 'close');
  let log = '';
  child.stderr.on('data', (chunk) => {
    log += chunk;
  });
  const api = async (path, parameters = {}) => {
    const address = /msg="Listening on" address=(\S+)/.exec(log)[1];
    const answer = await (await fetch(`http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`)).json();
    if (answer.status !== 'success') throw new Error(`${JSON.stringify(parameters)}: ${answer.error}`);
    return answer.data;
  };
  return {
    api,
    ready: () => waitFor('Prometheus to answer', () => api('query', { query: '1' }), { explain: () => log }),
    query: async (query) => (await api('query', { query })).result,
    setTargets(job, groups) {
      writeFileSync(`${targetsFile(job)}.new`, JSON.stringify(groups));
      renameSync(`${targetsFile(job)}.new`, targetsFile(job));
    },
    async stop() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}
