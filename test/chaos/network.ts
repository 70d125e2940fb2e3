import { execFile, execFileSync } from 'node:child_process';
import { promisify } from 'node:util';
import { HARNESS, HOSTS, type Host } from './hosts';

/** Packets from any of `from` to any of `to`. */
export interface Direction {
  from: Host[];
  to: Host[];
}

function run(command: string, args: string[], input = ''): string {
  return execFileSync(command, args, { input, encoding: 'utf8' });
}

/** On a busy machine this can take a second, in which other faults must go on. */
async function nft(script: string): Promise<string> {
  return (await promisify(execFile)('nft', [script])).stdout;
}

function setOf(hosts: Host[]): string {
  return `{ ${hosts.map(({ ip }) => ip).join(', ')} }`;
}

/** A namespace for each host, all on one bridge. Nothing is undone: it all ends with the outer namespace. */
export class Network {
  droppedPackets = 0;
  private cuts = 0;

  constructor() {
    const links: { ifname: string; operstate: string }[] = JSON.parse(run('ip', ['-json', 'link']));
    if (process.pid !== 1 || links.some(({ operstate }) => operstate !== 'DOWN')) {
      throw new Error('this must run in namespaces of its own: start it with test/chaos/run.sh');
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

  /** Drops packets on the bridge, all at once and without a word, until the returned function is called. */
  async cut(directions: Direction[]): Promise<() => Promise<void>> {
    const table = `table bridge cut${this.cuts++}`;
    const rules = directions.map(({ from, to }) => `ip saddr ${setOf(from)} ip daddr ${setOf(to)} counter drop;`);
    await nft(`${table} { chain forward { type filter hook forward priority 0; ${rules.join(' ')} }; }`);
    return async () => {
      const listing = await nft(`list ${table}`);
      await nft(`delete ${table}`);
      for (const [, packets] of listing.matchAll(/packets (\d+)/g)) this.droppedPackets += Number(packets);
    };
  }
}
