// A search for an order of one key's operations that respects real time and explains every reply (Wing and
// Gong), which never tries the same set of operations with the same resulting value twice (Lowe).
import { describeEntry, type Entry } from '../history';
import { MAX_WALL_SKEW_MS } from '../machine/process';

/** In comparisons of two sets, of which a configuration costs about a hundred. It is some seconds. */
const MAX_WORK = 200_000_000;
/** Most histories need few unknown writes in a row, and a wrong turn would try every subset of them. */
const FEW_UNKNOWNS = 2;

export interface CheckedEntry extends Entry {
  /** A read that may have found the value expired, and left it in place. */
  mayLeaveExpired?: boolean;
  /** When the lifetime that it gives has surely ended. */
  goneMs?: number;
}

interface KeyState {
  value: string | undefined;
  /** The value may be gone from then on. */
  expiresMs: number;
  /** It must be gone from then on. */
  goneMs?: number | undefined;
}

const ABSENT: KeyState = { value: undefined, expiresMs: Infinity };

/** An operation with no reply may come at any later time, or never. So using up more of those leads nowhere new. */
class Tried {
  work = 0;
  private readonly unknownsUsed = new Map<string, bigint[]>();

  constructor(private readonly unknowns: bigint) {}

  isNew(done: bigint, { value, expiresMs, goneMs }: KeyState): boolean {
    const used = done & this.unknowns;
    const name = `${(done ^ used).toString(32)} ${value} ${expiresMs} ${goneMs}`;
    const earlier = this.unknownsUsed.get(name) ?? [];
    this.work += earlier.length;
    if (earlier.some((fewer) => (fewer & used) === fewer)) return false;
    this.unknownsUsed.set(name, [...earlier.filter((more) => (more & used) !== used), used]);
    this.work += 100;
    return true;
  }
}

export function checkLinearizable(key: string, history: readonly CheckedEntry[]): void {
  if (isLinearizable(history)) return;
  const sorted = [...history].sort((left, right) => left.startMs - right.startMs);
  throw new Error(`key ${key} is not linearizable:\n${sorted.map(describeEntry).join('\n')}`);
}

export function isLinearizable(history: readonly CheckedEntry[]): boolean {
  const entries = [...history].sort((left, right) => left.startMs - right.startMs);
  return findsOrder(entries, FEW_UNKNOWNS) || findsOrder(entries, Infinity);
}

function findsOrder(entries: CheckedEntry[], mostUnknownsInRow: number): boolean {
  const bits = entries.map((_, index) => 1n << BigInt(index));
  const tried = new Tried(bits.reduce((all, bit, index) => (entries[index].reply === undefined ? all | bit : all), 0n));
  const stack = [{ done: 0n, state: ABSENT, inRow: 0 }];
  for (let top = stack.pop(); top !== undefined; top = stack.pop()) {
    const { done, state } = top;
    const candidates = nextCandidates(entries, (index) => (done & bits[index]) !== 0n);
    if (candidates === 'finished') return true;
    for (const index of candidates) {
      const { request, reply, startMs, endMs } = entries[index];
      const inRow = reply === undefined ? top.inRow + 1 : 0;
      if (inRow > mostUnknownsInRow) continue;
      const mayBeGone = request.kind === 'loss' || state.expiresMs <= (reply === undefined ? Number.MAX_VALUE : endMs);
      const isGone = startMs >= (state.goneMs ?? Infinity);
      const befores = isGone ? [ABSENT] : mayBeGone ? [ABSENT, state] : [state];
      const afters = befores.map((before) => step(before, entries[index]));
      if (entries[index].mayLeaveExpired && afters[0] === ABSENT) afters.push(state);
      for (const after of afters) {
        // An unknown write that changes nothing may as well not have happened.
        if (after === undefined || (reply === undefined && after === state)) continue;
        if (tried.isNew(done | bits[index], after)) stack.push({ done: done | bits[index], state: after, inRow });
      }
    }
    if (tried.work > MAX_WORK) throw new Error('the history is too hard to check');
  }
  return false;
}

/** Those that started before any other had to end. The ones with a reply come last, and so are tried first. */
function nextCandidates(entries: Entry[], isDone: (index: number) => boolean): number[] | 'finished' {
  const unknown: number[] = [];
  const known: number[] = [];
  let limitMs = Number.POSITIVE_INFINITY;
  for (let index = 0; index < entries.length && entries[index].startMs <= limitMs; index++) {
    if (isDone(index)) continue;
    if (entries[index].reply === undefined) unknown.push(index);
    else {
      known.unshift(index);
      limitMs = Math.min(limitMs, entries[index].endMs);
    }
  }
  return known.length === 0 ? 'finished' : [...unknown, ...known];
}

/** The state after an operation, or undefined if its reply could not have come from this one. */
function step(state: KeyState, { request, reply, startMs, goneMs }: CheckedEntry): KeyState | undefined {
  const ifValue = (value: string | undefined, after: KeyState) =>
    reply === undefined || ('value' in reply && reply.value === value) ? after : undefined;
  const ifApplied = (applied: boolean, after: KeyState) =>
    reply === undefined || ('applied' in reply && (reply.applied ?? applied) === applied)
      ? applied
        ? after
        : state
      : undefined;
  const living = (value: string | undefined, ttlMs = Infinity): KeyState => ({
    value,
    expiresMs: startMs + ttlMs - 2 * MAX_WALL_SKEW_MS - 2,
    goneMs,
  });
  switch (request.kind) {
    case 'loss':
      return state;
    case 'get':
      return ifValue(state.value, state);
    case 'delete':
      return ifApplied(state.value !== undefined, ABSENT);
    case 'expire':
      return ifApplied(state.value !== undefined, living(state.value, request.ttlMs));
    case 'increment': {
      const value = String(Number(state.value ?? 0) + request.amount);
      return ifValue(value, { value, expiresMs: Infinity });
    }
    case 'put': {
      const holds = request.ifAbsent ? state.value === undefined : (request.ifValue ?? state.value) === state.value;
      return ifApplied(holds, living(request.value, request.ttlMs));
    }
  }
}
