const NUMBERS = [
  0,
  1,
  2,
  3,
  7,
  255,
  4096,
  2 ** 24 - 1,
  2 ** 24,
  2 ** 31,
  2 ** 32 - 1,
  2 ** 32,
  2 ** 53 - 1,
  NaN,
  -1,
  0.5,
];
const TEXTS = [
  '',
  'default',
  'node-0',
  'node-1',
  'coordinator-1',
  '../../x',
  '\u001b[2J',
  '9223372036854775807',
  'x'.repeat(300),
];

/** Flips, cuts, repeats or inserts a few bytes. */
export function mutateBytes(dice, bytes: Buffer): Buffer {
  const at = dice.below(bytes.length + 1);
  const end = Math.min(bytes.length, at + 1 + dice.below(8));
  const noise = Buffer.from(
    Array.from({ length: end - at || 1 }, () => dice.pick([0, 1, 0x7f, 0xff, dice.below(256)])),
  );
  const middle = dice.pick([[noise], [noise], [], [bytes.subarray(at, end), bytes.subarray(at, end)]]);
  return Buffer.concat([bytes.subarray(0, at), ...middle, dice.chance(0.05) ? Buffer.alloc(0) : bytes.subarray(end)]);
}

/** Changes one field somewhere in a message, and keeps its type. */
export function mutateMessage(dice, value) {
  if (Buffer.isBuffer(value)) return mutateBytes(dice, value);
  if (typeof value === 'number') return dice.pick([value + 1, Math.max(0, value - 1), dice.pick(NUMBERS)]);
  if (typeof value === 'string') return dice.pick(TEXTS);
  if (typeof value === 'boolean') return !value;
  if (value === undefined) return value;
  if (Array.isArray(value)) {
    if (value.length === 0 || dice.chance(0.3)) return dice.pick([[], value.slice(1), [...value, ...value]]);
    const position = dice.below(value.length);
    return value.with(position, mutateMessage(dice, value[position]));
  }
  const field = dice.pick(Object.keys(value));
  if (field === undefined) return value;
  const isMessage = value[field]?.constructor === Object;
  return { ...value, [field]: isMessage && dice.chance(0.1) ? undefined : mutateMessage(dice, value[field]) };
}

/** A mutation that still encodes, and so is well formed. */
export function senseless(dice, codec, message) {
  for (;;) {
    let mutated = message;
    for (let count = 1 + dice.below(2); count > 0; count--) mutated = mutateMessage(dice, mutated);
    try {
      return codec.decode(codec.encode(mutated).finish());
    } catch {
      // A number that does not fit its field; try another.
    }
  }
}
