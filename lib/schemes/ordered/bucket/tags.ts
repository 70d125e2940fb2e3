import type { Result } from '../../../messages';

/** The ways by which an operation reaches a node, and what the node has done about it. */
export const FROM_CLIENT = 1;
export const FROM_LEFT_PARENT = 2;
export const FROM_RIGHT_PARENT = 4;
export const FROM_BUDDY = 8;
export const FROM_ABOVE = FROM_CLIENT | FROM_LEFT_PARENT | FROM_RIGHT_PARENT;
const FROM_BOTH_PARENTS = FROM_LEFT_PARENT | FROM_RIGHT_PARENT;

/** Two seconds, or fewer if there are this many. */
const TICKS_PER_GENERATION = 8;
const TAGS_PER_GENERATION = 100_000;

export interface Tag {
  senders: number;
  /** At an inner node that has passed the operation on: what the children have answered. */
  answer: Promise<Result> | undefined;
}

/** The tags of one client at one tree node, by the sequence of the operation. */
type Sheet = Map<number, Tag>;

/**
 * The message tags of §3.2.2, which keep a node from passing an operation on more than once. A tag goes when all
 * its senders have been heard. In the paper a crash leaves it for ever. Here it goes after two generations, which
 * costs a repeated message at worst, since operations may be repeated.
 */
export class Tags {
  private young = new Map<string, Sheet>();
  private old = new Map<string, Sheet>();
  private youngCount = 0;
  private oldCount = 0;
  private ticks = 0;

  constructor(private readonly onExpired: (count: number) => void) {}

  get size(): number {
    return this.youngCount + this.oldCount;
  }

  /** Returns what notes a sender for an operation, and gives its tag with the senders that it had before. */
  at(clientId: string, node: number): (sequence: number, sender: number) => [tag: Tag, earlier: number] {
    if (this.youngCount >= TAGS_PER_GENERATION || this.young.size >= TAGS_PER_GENERATION) this.age();
    const name = `${node} ${clientId}`;
    const young: Sheet = this.young.get(name) ?? new Map();
    const old = this.old.get(name);
    this.young.set(name, young);
    return (sequence, sender) => {
      const known = young.get(sequence) ?? old?.get(sequence);
      const tag = known ?? { senders: 0, answer: undefined };
      const earlier = tag.senders;
      tag.senders |= sender;
      if (known === undefined) {
        young.set(sequence, tag);
        this.youngCount++;
      }
      if (!isComplete(tag.senders)) return [tag, earlier];
      if (young.delete(sequence)) this.youngCount--;
      else if (old?.delete(sequence)) this.oldCount--;
      return [tag, earlier];
    };
  }

  tick(): void {
    if (++this.ticks >= TICKS_PER_GENERATION) this.age();
  }

  private age(): void {
    if (this.oldCount > 0) this.onExpired(this.oldCount);
    [this.old, this.oldCount] = [this.young, this.youngCount];
    [this.young, this.youngCount, this.ticks] = [new Map(), 0, 0];
  }
}

function isComplete(senders: number): boolean {
  const isHeardFromAbove = (senders & FROM_CLIENT) !== 0 || (senders & FROM_BOTH_PARENTS) === FROM_BOTH_PARENTS;
  return isHeardFromAbove && (senders & FROM_BUDDY) !== 0;
}
