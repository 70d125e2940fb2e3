import { createHash } from 'node:crypto';

/** Choices that follow from a seed alone. */
export class Random {
  private draws = 0;

  constructor(private readonly seed: string) {}

  /** From `low` up to, but not including, `high`. */
  between(low: number, high: number): number {
    return low + Math.floor(this.fraction() * (high - low));
  }

  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.between(0, items.length)];
  }

  shuffled<T>(items: readonly T[]): T[] {
    const left = [...items];
    return items.map(() => left.splice(this.between(0, left.length), 1)[0]);
  }

  private fraction(): number {
    return (
      createHash('sha1')
        .update(`${this.seed} ${this.draws++}`)
        .digest()
        .readUInt32LE() /
      2 ** 32
    );
  }
}
