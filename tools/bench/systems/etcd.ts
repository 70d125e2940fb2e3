// Three members of Debian's etcd-server, on disk, with etcd3 as the client.
import { Etcd3 } from 'etcd3';
import { freePorts, LOOPBACK, Servers, type System, until } from './processes';

const MEMBERS = [0, 1, 2];
/** etcd keeps every version until it is compacted. */
const QUOTA_BYTES = 8 * 1024 ** 3;

export function withEtcd<T>(action: (etcd: System) => Promise<T>): Promise<T> {
  return Servers.during(async (servers) => {
    const urls = (await freePorts(2 * MEMBERS.length)).map((port) => `http://${LOOPBACK}:${port}`);
    const [clientUrls, peerUrls] = [urls.slice(0, MEMBERS.length), urls.slice(MEMBERS.length)];
    for (const member of MEMBERS) {
      const settings = {
        name: `member-${member}`,
        'listen-client-urls': clientUrls[member],
        'advertise-client-urls': clientUrls[member],
        'listen-peer-urls': peerUrls[member],
        'initial-advertise-peer-urls': peerUrls[member],
        'initial-cluster': MEMBERS.map((it) => `member-${it}=${peerUrls[it]}`).join(),
        'quota-backend-bytes': QUOTA_BYTES,
      };
      const args = Object.entries(settings).map(([name, value]) => `--${name}=${value}`);
      await servers.start('etcd', args);
    }
    const client = clientOf(await leaderAmong(clientUrls));
    try {
      const store = {
        get: (key: string) => client.get(key).buffer(),
        put: (key: string, value: Buffer) => client.put(key).value(value).exec(),
      };
      return await action({ store, pids: async () => servers.pids });
    } finally {
      client.close();
    }
  });
}

function clientOf(url: string): Etcd3 {
  return new Etcd3({ hosts: url, grpcOptions: { 'grpc.enable_http_proxy': 0 } });
}

/** Any other member would have to pass each request on. */
async function leaderAmong(urls: string[]): Promise<string> {
  let found = '';
  const ask = async (url: string): Promise<void> => {
    const client = clientOf(url);
    const { header, leader } = await client.maintenance.status().finally(() => client.close());
    if (header.member_id === leader) found = url;
  };
  await until('a leader of etcd', () => Promise.all(urls.map(ask)).then(() => found));
  return found;
}
