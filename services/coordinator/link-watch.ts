import type { Reports } from '../../lib/cluster';
import type { Suspect } from '../../lib/messages';
import type { BrokenLink } from './machine';

/** Longer than a call's time-out, so that a report outlasts a pause of either end only if the link is still broken. */
const PERSISTENT_TICKS = 20;

/** One replica's record of the links that nodes report as broken, and of how long they have done so. */
export class LinkWatch {
  /** For each node that is blamed for links: for how many ticks nobody has reported those. */
  quietTicks = new Map<string, number>();
  private reported = new Map<string, BrokenLink & { ticks: number }>();

  get brokenLinks(): BrokenLink[] {
    return [...this.reported.keys()].sort().flatMap((key) => this.reported.get(key) ?? []);
  }

  /** `prompt` has the nodes that answer this replica without delay. Only they count, at either end. */
  tick(prompt: Reports, blamed: Suspect[], nextProbe: number): void {
    const before = this.reported;
    this.reported = new Map();
    for (const [reporter, { unreachableNodes }] of prompt) {
      for (const peer of unreachableNodes.filter((id) => id !== reporter && prompt.has(id))) {
        const key = keyOf(reporter, peer);
        const link = before.get(key) ?? { reporter, peer, persistentSinceProbe: undefined, ticks: 0 };
        if (++link.ticks === PERSISTENT_TICKS) link.persistentSinceProbe = nextProbe;
        this.reported.set(key, link);
      }
    }
    this.quietTicks = new Map(blamed.map((suspect) => [suspect.node, this.quietTicksOf(suspect)]));
  }

  private quietTicksOf({ node, cutFrom }: Suspect): number {
    const isBroken = (other: string) => this.reported.has(keyOf(node, other)) || this.reported.has(keyOf(other, node));
    return cutFrom.some(isBroken) ? 0 : (this.quietTicks.get(node) ?? 0) + 1;
  }
}

function keyOf(reporter: string, peer: string): string {
  return `${reporter} ${peer}`;
}
