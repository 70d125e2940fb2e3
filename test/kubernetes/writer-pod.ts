import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isReady, NAME } from './release';

/** Starts writer.js beside the release, and returns the ways to ask it. */
export async function startWriter(release) {
  const container = {
    name: 'writer',
    image: release.image,
    imagePullPolicy: 'IfNotPresent',
    command: ['node', '--eval', readFileSync(join(__dirname, 'writer.js'), 'utf8')],
    env: [{ name: 'TOKEN', valueFrom: { secretKeyRef: { name: `${NAME}-tokens`, key: 'admin' } } }],
    volumeMounts: [{ name: 'tls', mountPath: '/tls' }],
    readinessProbe: { tcpSocket: { port: 8080 }, periodSeconds: 1 },
    securityContext: { allowPrivilegeEscalation: false, capabilities: { drop: ['ALL'] } },
  };
  const spec = {
    restartPolicy: 'Never',
    terminationGracePeriodSeconds: 1,
    securityContext: { runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } },
    containers: [container],
    volumes: [{ name: 'tls', secret: { secretName: `${NAME}-tls`, items: [{ key: 'ca.crt', path: 'ca.crt' }] } }],
  };
  await release.create({ apiVersion: 'v1', kind: 'Pod', metadata: { name: 'writer' }, spec });
  await release.until('the writer to start', async () => isReady(await release.get('pod', 'writer')));
  const ask = async (path) =>
    JSON.parse(
      await release.kubectl('get', '--raw', `/api/v1/namespaces/${release.namespace}/pods/writer:8080/proxy/${path}`),
    );
  return {
    /** By route, what has happened since the last call. */
    period: () => ask('period'),
    /** Reads back every key that was ever acknowledged. */
    audit: () => ask('audit'),
  };
}
