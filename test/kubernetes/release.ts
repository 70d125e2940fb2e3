// One Helm release in a namespace of its own, on the cluster that LHSTAR_KUBECONFIG names.
import { execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { connect } from '../../client';
import { asSetFlags, CHART, helmPath } from '../support/helm';
import { waitFor } from '../support/wait-for';

export const NAME = 'lhstar';
const WAIT_MS = 150_000;

export function setting(name: string): string {
  if (!process.env[name]) throw new Error(`set ${name}; see docs/testing.md`);
  return process.env[name];
}

export class Release {
  readonly namespace = `lhstar-test-${randomBytes(3).toString('hex')}`;
  readonly image = setting('LHSTAR_IMAGE');
  private readonly target = ['--kubeconfig', setting('LHSTAR_KUBECONFIG'), '--namespace', this.namespace];
  private forward = undefined;

  async kubectl(...args) {
    return (await promisify(execFile)('kubectl', [...this.target, ...args], { maxBuffer: 2 ** 26 })).stdout;
  }

  async helm(...args) {
    return (await promisify(execFile)(helmPath(), [...args, ...this.target, '--timeout', '10m'])).stdout;
  }

  async get(...args) {
    return JSON.parse(await this.kubectl('get', ...args, '--output', 'json'));
  }

  async create(object) {
    const running = promisify(execFile)('kubectl', [...this.target, 'create', '--filename', '-']);
    running.child.stdin.end(JSON.stringify(object));
    await running;
  }

  async install(values) {
    const labels = { 'pod-security.kubernetes.io/enforce': 'restricted' };
    await this.create({ apiVersion: 'v1', kind: 'Namespace', metadata: { name: this.namespace, labels } });
    const [, repository, tag] = /^(.+):([^:/]+)$/.exec(this.image);
    const flags = asSetFlags({ 'image.repository': repository, 'image.tag': tag, ...values });
    await this.helm('install', NAME, CHART, '--wait', ...flags);
  }

  upgrade(values) {
    return this.helm('upgrade', NAME, CHART, '--reuse-values', '--wait', ...asSetFlags(values));
  }

  async remove() {
    await this.disconnect();
    if (!process.env.LHSTAR_KEEP) await this.kubectl('delete', 'namespace', this.namespace, '--wait=false');
  }

  async pods(components = 'bucket,coordinator,gateway') {
    return (await this.get('pods', '--selector', `app.kubernetes.io/component in (${components})`)).items;
  }

  async replicas() {
    return (await this.get('statefulset', `${NAME}-bucket`)).spec.replicas;
  }

  async secrets() {
    const { items } = await this.get('secrets', '--selector', 'app.kubernetes.io/managed-by=lhstar');
    return Object.fromEntries(items.map(({ metadata, data }) => [metadata.name, data]));
  }

  async eventReasons() {
    const { items } = await this.get('events', '--field-selector', 'source=lhstar-coordinator');
    return items.map(({ reason }) => reason);
  }

  /** A client outside the cluster, behind a port-forward. That ends with its pod, and is then made again. */
  async client() {
    if (this.forward?.child.exitCode === null) return this.forward.client;
    await this.disconnect();
    const secrets = await this.secrets();
    const ca = Buffer.from(secrets[`${NAME}-tls`]['ca.crt'], 'base64');
    const token = Buffer.from(secrets[`${NAME}-tokens`].admin, 'base64').toString();
    const child = spawn('kubectl', [...this.target, 'port-forward', `service/${NAME}`, ':7700']);
    let output = '';
    for (const stream of [child.stdout, child.stderr])
      stream.on('data', (text) => (output = (output + text).slice(0, 4096)));
    try {
      const [endpoint] = await waitFor('the port-forward', () => /127\.0\.0\.1:\d+/.exec(output), {
        timeoutMs: 15_000,
      });
      this.forward = { child, client: await connect(endpoint, { tls: { ca }, token, timeoutMs: 30_000 }) };
      return this.forward.client;
    } catch (error) {
      child.kill();
      throw error;
    }
  }

  async disconnect() {
    this.forward?.child.kill();
    await this.forward?.client.close();
    this.forward = undefined;
  }

  async status() {
    try {
      return await (await this.client()).admin.status({ timeoutMs: 5000 });
    } catch (error) {
      await this.disconnect();
      throw error;
    }
  }

  /** Asks once a second, since each look starts processes. */
  until(description, condition) {
    const explain = async () => {
      const problems = await this.status().then(({ problems }) => problems.join('\n'), String);
      return `${problems}\n${await this.kubectl('get', 'pods', '--output', 'wide')}`;
    };
    const paced = async () =>
      (await condition().catch((error) => sleep(1000).then(() => Promise.reject(error)))) || sleep(1000);
    return waitFor(description, paced, { timeoutMs: WAIT_MS, explain });
  }

  /** Healthy, with exactly one spare, and every pod ready and in the cluster. */
  settled() {
    return this.until('the cluster to settle', async () => {
      const status = await this.status();
      const spares = status.nodes.filter(({ role }) => role === 'spare');
      if (!status.healthy || status.problems.length > 0 || spares.length !== 1) return undefined;
      const pods = await this.pods();
      const areUp = status.nodes.every(({ state }) => state === 'up') && pods.length === status.nodes.length;
      return areUp && pods.every(isReady) ? status : undefined;
    });
  }
}

export function isReady({ metadata, status }) {
  return !metadata.deletionTimestamp && status.conditions?.some((it) => it.type === 'Ready' && it.status === 'True');
}
