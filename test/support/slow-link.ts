// A link with a bandwidth and a delay, as TCP relays on loopback. All its connections share the bandwidth, in turns.
import { once } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';

const FIELDS = ['megabits', 'delayMs', 'isFrozen', 'connections', 'upBytes', 'downBytes'] as const;

export interface Shape {
  /** In each direction. */
  megabits: number;
  /** One way. */
  delayMs?: number;
}

export class SlowLink {
  private readonly shared = Object.fromEntries(FIELDS.map((it) => [it, new Float64Array(new SharedArrayBuffer(8))]));
  private readonly relays = new Worker(join(__dirname, 'slow-link-relay.js'), { workerData: this.shared });

  constructor(shape: Shape) {
    this.shape = shape;
  }

  set shape({ megabits, delayMs = 0 }: Shape) {
    this.shared.megabits[0] = megabits;
    this.shared.delayMs[0] = delayMs;
  }

  /** So far. */
  count(what: 'connections' | 'upBytes' | 'downBytes'): number {
    return this.shared[what][0];
  }

  /** Nothing passes from now on, as with a peer that is paused or cut off. */
  freeze(): void {
    this.shared.isFrozen[0] = 1;
  }

  /** Returns an address that leads to `address` over this link. One call at a time. */
  async to(address: string): Promise<string> {
    this.relays.postMessage(address);
    return (await once(this.relays, 'message'))[0];
  }

  close(): Promise<unknown> {
    return this.relays.terminate();
  }
}
