import { SILENT_TICKS } from '../../lib/cluster';

const MAX_STRANGERS = 64;

/** Processes that keep announcing themselves under a node's id, and are not taken for that node. */
export class Strangers {
  private readonly byAddress = new Map<string, { sentence: string; ticks: number; silentTicks: number }>();

  /** A node's new process looks like a second one until the old one has been found silent, so this waits longer. */
  get sentences(): string[] {
    const lasting = [...this.byAddress.values()].filter(({ ticks, silentTicks }) => ticks - silentTicks > SILENT_TICKS);
    return lasting.map(({ sentence }) => sentence);
  }

  heard(address: string, sentence: string): void {
    const known = this.byAddress.get(address);
    if (known === undefined && this.byAddress.size >= MAX_STRANGERS) return;
    this.byAddress.set(address, { sentence, ticks: known?.ticks ?? 0, silentTicks: 0 });
  }

  tick(): void {
    for (const [address, stranger] of this.byAddress) {
      stranger.ticks++;
      if (++stranger.silentTicks > SILENT_TICKS) this.byAddress.delete(address);
    }
  }
}
