// lib/wire against the library that it stands in for.
import * as library from '@bufbuild/protobuf/wire';
import fc from 'fast-check';
import { BinaryReader, BinaryWriter } from '../../../lib/wire';

const SEEDED = { seed: 1, numRuns: 300 };

const lengths = fc.oneof(fc.nat(200), fc.constantFrom(127, 128, 4096, 4097, 16_383, 16_384, 70_000));
const uint32 = fc.oneof(fc.nat(300), fc.integer({ min: 0, max: 2 ** 32 - 1 }));
const SCALARS = {
  uint32,
  fixed32: uint32,
  int32: fc.integer(),
  sint32: fc.integer(),
  uint64: fc.oneof(uint32, fc.maxSafeNat()),
  sint64: fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }).map(String),
  bool: fc.boolean(),
  double: fc.double({ noNaN: true }),
  string: fc.string({ unit: 'binary' }),
  bytes: lengths.map((length) => Buffer.alloc(length, `${length} bytes`)),
};
const scalar = fc.oneof(...Object.entries(SCALARS).map(([type, values]) => fc.tuple(fc.constant(type), values)));
const { fields } = fc.letrec((tie) => ({
  fields: fc.array(fc.oneof({ maxDepth: 4 }, scalar, fc.tuple(fc.constant('nested'), tie('fields'))), { maxLength: 8 }),
}));

function write(writer, list) {
  for (const [type, value] of list) {
    if (type === 'nested') write(writer.fork(), value).join();
    else writer[type](value);
  }
  return writer;
}

function read(reader, shape) {
  return shape.map(([type, value]) => {
    if (type !== 'nested') return [type, type === 'sint64' ? `${reader.sint64()}` : reader[type]()];
    const end = reader.uint32() + reader.pos;
    const inner = read(reader, value);
    expect(reader.pos).toBe(end);
    return [type, inner];
  });
}

const asText = (list) =>
  JSON.stringify(list, function (key, value) {
    return Buffer.isBuffer(this[key]) ? this[key].toString('latin1') : value;
  });

test('it writes the same bytes as the library, and reads them back', () => {
  fc.assert(
    fc.property(fields, (list) => {
      const bytes = write(new BinaryWriter(), list).finish();
      expect(bytes.equals(write(new library.BinaryWriter(), list).finish())).toBe(true);
      expect(asText(read(new BinaryReader(bytes), list))).toBe(asText(list));
    }),
    { ...SEEDED, numRuns: 150 },
  );
});

test('a message that is cut short anywhere is refused', () => {
  fc.assert(
    fc.property(scalar, fc.nat(), (field, cut) => {
      const bytes = write(new BinaryWriter(), [field]).finish();
      expect(() => read(new BinaryReader(bytes.subarray(0, cut % bytes.length)), [field])).toThrow('middle of a field');
    }),
    SEEDED,
  );
});

test('a message outlasts its writer, and only a field that is most of a large message shares its memory', () => {
  const large = Buffer.alloc(3 * 1024 * 1024, 'large');
  const [outer, inner] = [
    new BinaryWriter().bytes(Buffer.from('outer')),
    new BinaryWriter().fork().bytes(large).join(),
  ];
  const messages = [outer.finish(), inner.finish()];
  new BinaryWriter().bytes(Buffer.alloc(100)).finish();
  const [short, nested] = messages.map((message) => new BinaryReader(message));
  nested.uint32();
  const values = [short.bytes(), nested.bytes()];
  messages[0].fill(0);
  expect(values[1].buffer).toBe(messages[1].buffer);
  expect([`${values[0]}`, values[1].equals(large)]).toEqual(['outer', true]);
});

test.each([
  ['uint32', -1],
  ['uint32', 2 ** 32],
  ['fixed32', 0.5],
  ['int32', 2 ** 31],
  ['uint64', -1],
  ['uint64', 2 ** 40 + 0.5],
  ['uint64', Number.NaN],
  ['sint64', `${2n ** 63n}`],
])('%s refuses %s', (type, value) => {
  expect(() => new BinaryWriter()[type](value)).toThrow('is not a valid');
});

test('a number that JavaScript cannot hold is refused', () => {
  expect(() => new BinaryReader(new BinaryWriter().uint64(2 ** 53).finish()).uint64()).toThrow('2^53');
  expect(() => new BinaryReader(Buffer.alloc(11, 0xff)).uint32()).toThrow('too long');
});

test('unknown fields are skipped, groups too, but not without end', () => {
  const group = new library.BinaryWriter()
    .tag(1, 0)
    .uint64(2n ** 63n)
    .tag(2, 1)
    .double(1)
    .tag(3, 2)
    .string('a');
  const reader = new BinaryReader(group.tag(4, 5).fixed32(1).tag(5, 3).tag(5, 4).tag(9, 4).uint32(7).finish());
  reader.skip(3);
  expect(reader.uint32()).toBe(7);
  expect(() => new BinaryReader(Buffer.alloc(1000, 0x0b)).skip(3)).toThrow('cannot skip');
});
