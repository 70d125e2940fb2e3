// The schema that gRPC reflection serves, so that a client such as grpcurl needs no .proto files.
import { existsSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fromBinary, toBinary } from '@bufbuild/protobuf';
import { type DescriptorProto, FileDescriptorProtoSchema } from '@bufbuild/protobuf/wkt';
import { loadSync, type MessageTypeDefinition, type PackageDefinition } from '@grpc/proto-loader';
import { protoPath as healthProto } from 'grpc-health-check';

/** The schema of the packaged protos and of gRPC health, in the form that the reflection library takes. */
export function loadDescriptors(): PackageDefinition {
  const root = protoDirectory();
  const paths = readdirSync(root, { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.proto'));
  const definitions = loadSync([...paths, healthProto], { includeDirs: [root], keepCase: true });
  // Every message carries all the files.
  const message = definitions['lhstar.v1.Record'] as MessageTypeDefinition<object, object>;
  return { all: { ...message, fileDescriptorProtos: withImports(message.fileDescriptorProtos) } };
}

/** proto-loader makes one file of each package and leaves out its imports, which Go clients insist on. */
function withImports(encodedFiles: Buffer[]): Buffer[] {
  const files = encodedFiles.map((bytes) => fromBinary(FileDescriptorProtoSchema, bytes));
  const publicFiles = files.filter((file) => file.package === 'lhstar.v1').map((file) => file.name);
  for (const file of files) if (file.package.startsWith('lhstar.internal.')) file.dependency = publicFiles;
  for (const message of files.flatMap((file) => file.messageType)) nameMapEntries(message);
  return files.map((file) => Buffer.from(toBinary(FileDescriptorProtoSchema, file)));
}

/** proto-loader calls the entries of a map `statuses` Statuses, and Go clients insist on StatusesEntry. */
function nameMapEntries({ nestedType, field }: DescriptorProto): void {
  for (const entry of nestedType.filter(({ options }) => options?.mapEntry)) {
    for (const map of field.filter(({ typeName }) => typeName === entry.name)) map.typeName += 'Entry';
    entry.name += 'Entry';
  }
}

/** The package's proto/ folder, which is further up from compiled code than from the source. */
function protoDirectory(): string {
  for (let directory = __dirname; directory !== dirname(directory); directory = dirname(directory)) {
    if (existsSync(join(directory, 'proto', 'lhstar'))) return join(directory, 'proto');
  }
  throw new Error('the package has no proto folder');
}
