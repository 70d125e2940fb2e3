// Protobuf's wire format, for the codecs that tools/scripts/build-codecs.js generates. The codecs of ts-proto pass each
// 64-bit number through a bigint and a string, and make several buffers for each field of bytes. They took 1.3 µs for
// a get where these take 0.25, and the whole get takes 5. test/unit/wire holds these against @bufbuild/protobuf.
import type { BinaryWriter } from './writer';

export { BinaryReader } from './reader';
export { BinaryWriter } from './writer';

export type DeepPartial<T> = T extends Uint8Array | string | number | boolean | undefined
  ? T
  : T extends readonly (infer Item)[]
    ? readonly DeepPartial<Item>[]
    : { [Name in keyof T]?: DeepPartial<T[Name]> };

export interface MessageCodec<Message> {
  /** A copy, with every missing field at its default. Fields of bytes are shared. */
  create(given?: DeepPartial<Message>): Message;
  encode(message: Message, writer?: BinaryWriter): BinaryWriter;
  decode(bytes: Uint8Array): Message;
}
