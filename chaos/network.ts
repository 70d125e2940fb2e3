import { execFileSync } from 'node:child_process';
import { HARNESS, HOSTS, type Host } from './hosts';

/** Packets from any of `from` to any of `to`. */
export interface Direction {
  from: Host[];
  to: Host[];
}

function run(command: string, args: string[], input = ''): string {
  return execFileSync(command, args, { input, encoding: 'utf8' });
}

/** A namespace for each host, all on one bridge. Nothing is undone: it all ends with the outer namespace. */
export class Network {
  droppedPackets = 0;
  private cuts = 0;

  constructor() {
    const links: { ifname: string; operstate: string }[] = JSON.parse(run('ip', ['-json', 'link']));
    if (process.pid !== 1 || links.some(({ operstate }) => operstate !== 'DOWN')) {
      throw new Error('this must run in namespaces of its own: start it with chaos/run.sh');
    }
    // `ip netns` keeps its names under /run.
    run('mount', ['-t', 'tmpfs', 'tmpfs', '/run']);
    const bridge = ['link add switch type bridge', `addr add ${HARNESS.ip}/24 dev switch`, 'link set switch up'];
    const cables = HOSTS.flatMap(({ name }) => [
      `netns add ${name}`,
      `link add ${name} type veth peer name eth0 netns ${name}`,
      `link set ${name} master switch up`,
    ]);
    run('ip', ['-batch', '-'], [...bridge, ...cables].join('\n'));
    for (const { name, ip } of HOSTS) {
      run('ip', ['-netns', name, '-batch', '-'], `addr add ${ip}/24 dev eth0\nlink set eth0 up\nlink set lo up`);
    }
  }

  /** Drops packets without a word, until the returned function is called. */
  cut(directions: Direction[]): () => void {
    const table = `cut${this.cuts++}`;
    const receivers = [...new Set(directions.flatMap(({ to }) => to))];
    const nft = ({ name }: Host, script: string): string => run('ip', ['netns', 'exec', name, 'nft', script]);
    // At the receiver, because a sender's kernel would know of a drop of its own.
    for (const receiver of receivers) {
      const senders = directions.filter(({ to }) => to.includes(receiver)).flatMap(({ from }) => from);
      const rule = `ip saddr { ${senders.map(({ ip }) => ip).join(', ')} } counter drop`;
      nft(receiver, `table ip ${table} { chain input { type filter hook input priority 0; ${rule}; }; }`);
    }
    return () => {
      for (const receiver of receivers) {
        this.droppedPackets += Number(/packets (\d+)/.exec(nft(receiver, `list table ip ${table}`))?.[1] ?? 0);
        nft(receiver, `delete table ip ${table}`);
      }
    };
  }
}
