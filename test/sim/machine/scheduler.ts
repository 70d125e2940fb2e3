import { crc32 } from 'node:zlib';

export interface Scheduled {
  readonly atMs: number;
  readonly order: number;
  action: (() => void) | undefined;
}

/** Node reports a rejection that nobody handled only when its own loop gets a turn. */
const STEPS_PER_TURN = 5000;

/** True time, and the one queue of everything that will happen. */
export class Scheduler {
  nowMs = 0;
  steps = 0;
  /** A running checksum of every message and its time. Two runs with the same one did the same. */
  trace = 0;
  private readonly heap: Scheduled[] = [];
  private order = 0;
  private outcome: { error?: unknown } | undefined;

  at(atMs: number, action: () => void): Scheduled {
    const { heap } = this;
    const scheduled = { atMs, order: this.order++, action };
    let position = heap.length;
    for (
      let parent = (position - 1) >> 1;
      position > 0 && isBefore(scheduled, heap[parent]);
      parent = (position - 1) >> 1
    ) {
      heap[position] = heap[parent];
      position = parent;
    }
    heap[position] = scheduled;
    return scheduled;
  }

  after(delayMs: number, action: () => void): Scheduled {
    return this.at(this.nowMs + Math.max(0, delayMs), action);
  }

  sleep(delayMs: number): Promise<void> {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  /** Returns whether the condition came to hold in time. */
  async until(condition: () => boolean | Promise<boolean>, timeoutMs: number, pollMs = 20): Promise<boolean> {
    for (const endMs = this.nowMs + timeoutMs; this.nowMs < endMs; await this.sleep(pollMs)) {
      if (await condition()) return true;
    }
    return false;
  }

  note(bytes: Uint8Array): void {
    const timed = (this.trace ^ Math.floor(this.nowMs * 1000)) >>> 0;
    this.trace = bytes.length === 0 ? timed : crc32(bytes, timed);
  }

  fail(error: unknown): void {
    // Also after the story has ended well: a rejection is reported late.
    if (this.outcome?.error === undefined) this.outcome = { error };
  }

  /** Runs events until `story` ends or anything fails. All promise continuations run between two events. */
  run(story: () => Promise<void>, maxSteps: number): Promise<void> {
    const fail = (error: unknown): void => this.fail(error);
    process.on('unhandledRejection', fail);
    story().then(() => {
      this.outcome ??= {};
    }, fail);
    return new Promise((resolve, reject) => {
      const finish = (): void => {
        process.off('unhandledRejection', fail);
        if (this.outcome?.error === undefined) resolve();
        else reject(this.outcome.error);
      };
      // A tick that is queued from a microtask runs once there are no microtasks left.
      const drained = (): void => process.nextTick(step);
      const step = (): void => {
        if (this.steps >= maxSteps) fail(new Error(`still busy after ${maxSteps} events`));
        if (this.outcome !== undefined) return void setImmediate(finish);
        this.runNext();
        if (++this.steps % STEPS_PER_TURN === 0) setImmediate(step);
        else void Promise.resolve().then(drained);
      };
      setImmediate(step);
    });
  }

  private runNext(): void {
    let next = this.pop();
    while (next !== undefined && next.action === undefined) next = this.pop();
    try {
      if (next?.action === undefined) throw new Error('nothing is left to happen');
      this.nowMs = next.atMs;
      next.action();
    } catch (error) {
      this.fail(error);
    }
  }

  private pop(): Scheduled | undefined {
    const { heap } = this;
    const [first] = heap;
    const last = heap.pop();
    if (last === undefined || last === first) return last;
    let position = 0;
    for (let child = 1; child < heap.length; child = 2 * position + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1], heap[child])) child++;
      if (!isBefore(heap[child], last)) break;
      heap[position] = heap[child];
      position = child;
    }
    heap[position] = last;
    return first;
  }
}

function isBefore(left: Scheduled, right: Scheduled): boolean {
  return left.atMs < right.atMs || (left.atMs === right.atMs && left.order < right.order);
}
