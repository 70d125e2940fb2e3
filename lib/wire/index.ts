// Protobuf's wire format, for the generated codecs. They are written against @bufbuild/protobuf/wire, whose reader and
// writer pass each 64-bit number through a bigint and a string, and make several objects for each field.
// tools/scripts/tune-codecs.js points them here, and test/unit/wire holds the two against each other.
export { BinaryReader, NO_BYTES } from './reader';
export { BinaryWriter } from './writer';
