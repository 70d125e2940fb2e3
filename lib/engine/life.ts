// A bucket's life: the states that it can be in, what each lets it answer, and which may follow which.
//
//   a hash table's bucket     reconciling → catchingUp → serving, standingIn, interrupted or salvaging
//   an ordered table's        sorting → filling → serving, of which `filling` may be left out
//   a parity bucket, follower filling → serving
//
// Any state may end in `failed` or `left`, and nothing leads back. A new placement gets a new bucket.
import { assert } from '../errors';

export type State =
  /** Shuts out earlier holders, and finds the end of its log. It sends no deltas. */
  | 'reconciling'
  /** Sends the end of its log to its copies, and waits until no earlier holder can have a lease. */
  | 'catchingUp'
  /** Builds the index of its keys in order. */
  | 'sorting'
  /** Is being filled from other buckets, and does not count as a copy yet. */
  | 'filling'
  | 'serving'
  /** Decodes records for reads in place of a lost bucket, on a node that is not its own. */
  | 'standingIn'
  /** Has restarted in a handover. That may yet switch on the last process's word, so nothing may change here. */
  | 'interrupted'
  /** An operator has accepted a loss, and the bucket does not know yet which of its records survive. */
  | 'salvaging'
  /** What it has in memory cannot be trusted. Another bucket will be built in its place. */
  | 'failed'
  /** The node's decision no longer places it here, or the node is stopping. */
  | 'left';

interface Rules {
  /** Beside `failed` and `left`. */
  next: State[];
  /** It knows its log and its keys, and no earlier holder answers reads. */
  hasTakenOver: boolean;
  /** Why it answers no request, or no write; undefined if it does. */
  obstacle?: string;
  writeObstacle?: string;
}

const RULES: Record<State, Rules> = {
  reconciling: { next: ['catchingUp'], hasTakenOver: false, obstacle: 'it is taking over' },
  catchingUp: {
    next: ['serving', 'standingIn', 'interrupted', 'salvaging'],
    hasTakenOver: false,
    obstacle: 'it is taking over',
  },
  sorting: { next: ['filling', 'serving'], hasTakenOver: false, obstacle: 'it is sorting its keys' },
  filling: { next: ['serving'], hasTakenOver: true, obstacle: 'it is being rebuilt' },
  serving: { next: ['salvaging'], hasTakenOver: true },
  standingIn: {
    next: ['serving', 'salvaging'],
    hasTakenOver: true,
    writeObstacle: 'it is lost, and takes writes again when there is a spare node for it',
  },
  interrupted: {
    next: ['serving', 'standingIn', 'salvaging'],
    hasTakenOver: true,
    obstacle: 'it restarted during a split or merge, and waits for the coordinators',
  },
  salvaging: { next: ['serving', 'standingIn'], hasTakenOver: true, obstacle: 'it is saving what can be saved' },
  failed: { next: [], hasTakenOver: false },
  left: { next: [], hasTakenOver: false, obstacle: 'it has left this node' },
};

export class Life {
  private rules: Rules;

  constructor(private current: State) {
    this.rules = RULES[current];
  }

  get state(): State {
    return this.current;
  }

  get hasTakenOver(): boolean {
    return this.rules.hasTakenOver;
  }

  get hasEnded(): boolean {
    return this.rules.next.length === 0;
  }

  get obstacle(): string | undefined {
    return this.rules.obstacle;
  }

  get writeObstacle(): string | undefined {
    return this.rules.writeObstacle ?? this.rules.obstacle;
  }

  enter(next: State): void {
    if (next === this.current) return;
    assert(this.rules.next.includes(next), `a bucket that is ${this.current} may become ${next}`);
    this.current = next;
    this.rules = RULES[next];
  }

  /** With a `failure` the bucket has failed, and tells that to whoever asks. */
  end(failure: string): void {
    assert(!this.hasEnded, 'a life ends once');
    this.current = failure === '' ? 'left' : 'failed';
    this.rules = { obstacle: failure, ...RULES[this.current] };
  }
}
