// Every generated codec against @bufbuild/protobuf, which works from the schema alone.
import { execFileSync } from 'node:child_process';
import { createFileRegistry, fromBinary, ScalarType, toBinary } from '@bufbuild/protobuf';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import fc from 'fast-check';
import * as generated from '../../../lib/messages';

const codecs = { ...generated };
const schema = execFileSync(require.resolve('@bufbuild/buf/bin/buf'), ['build', '--output', '-']);
const messages = [...createFileRegistry(fromBinary(FileDescriptorSetSchema, schema))].filter(
  ({ kind }) => kind === 'message',
);

const uint32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const SCALARS = {
  BOOL: fc.boolean(),
  BYTES: fc.uint8Array().map((bytes) => Buffer.from(bytes)),
  DOUBLE: fc.integer().map((number) => number / 8),
  FIXED32: uint32,
  INT32: fc.integer(),
  SINT32: fc.integer(),
  SINT64: fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }).map(String),
  STRING: fc.string({ unit: 'grapheme' }),
  UINT32: uint32,
  UINT64: fc.maxSafeNat(),
};

function valuesOf(field) {
  const one = field.message ? partsOf(field.message) : field.enum ? fc.nat(3) : SCALARS[ScalarType[field.scalar]];
  return field.fieldKind === 'list' ? fc.array(one, { maxLength: 2 }) : one;
}

/** Some of a message's fields, with at most one member of each oneof. */
function partsOf({ members }) {
  const entryOf = (field) => valuesOf(field).map((value) => [field.localName, value]);
  const entries = members.map((it) => fc.option(fc.oneof(...(it.fields ?? [it]).map(entryOf)), { freq: 3 }));
  return fc.tuple(...entries).map((chosen) => Object.fromEntries(chosen.filter(Boolean)));
}

test.each(messages.map((message) => [message.name, message]))('%s survives the library', (name, message) => {
  const codec = codecs[name];
  const survives = (parts) => {
    const made = codec.create(parts);
    const bytes = codec.encode(made).finish();
    const again = toBinary(message, fromBinary(message, bytes, { readUnknownFields: false }));
    expect(again.length).toBe(bytes.length);
    expect(codec.decode(again)).toEqual(made);
    expect(made).toMatchObject(parts);
  };
  fc.assert(fc.property(partsOf(message), survives), { seed: 1, numRuns: 5 });
});

test('a list of numbers may come unpacked, and an unknown field is skipped', () => {
  const lengths = '20012002';
  const unknown = 'c23e0161';
  expect(codecs.Delta.decode(Buffer.from(`${lengths}${unknown}220103`, 'hex')).lengths).toEqual([1, 2, 3]);
});
