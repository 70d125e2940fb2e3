// Generates lib/generated/messages.ts and services.ts from proto/: a type and a codec for each message, and the methods
// of each service. The codecs use lib/wire, which says why they are not a stock generator's.
//
// Fields are written in the order of their declaration. Coordinators of two releases compare and sign those bytes, so
// the order must stay. Maps, recursive messages and the scalar types that lib/wire lacks stop the build.
const { execFileSync } = require('node:child_process');
const { mkdirSync, rmSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { createFileRegistry, fromBinary, ScalarType } = require('@bufbuild/protobuf');
const { nestedTypes } = require('@bufbuild/protobuf/reflect');
const { FileDescriptorSetSchema } = require('@bufbuild/protobuf/wkt');

const root = join(__dirname, '..', '..');
const HEADER = '// Generated from proto/ by tools/scripts/build-codecs.js. Do not edit.';

const [VARINT, FIXED_64, DELIMITED, FIXED_32] = [0, 1, 2, 5];

/** By the name of its method in lib/wire. An sint64 is a decimal string, since a counter may pass 2^53. */
const SCALARS = {
  bool: { type: 'boolean', zero: 'false', wireType: VARINT },
  bytes: { type: 'Buffer', zero: 'NO_BYTES', wireType: DELIMITED },
  double: { type: 'number', zero: '0', wireType: FIXED_64 },
  fixed32: { type: 'number', zero: '0', wireType: FIXED_32 },
  int32: { type: 'number', zero: '0', wireType: VARINT },
  sint32: { type: 'number', zero: '0', wireType: VARINT },
  sint64: { type: 'string', zero: "'0'", wireType: VARINT },
  string: { type: 'string', zero: "''", wireType: DELIMITED },
  uint32: { type: 'number', zero: '0', wireType: VARINT },
  uint64: { type: 'number', zero: '0', wireType: VARINT },
};

/** The comment above each declaration, by the declaration's descriptor. */
const comments = new Map();

function loadFiles() {
  const buf = require.resolve('@bufbuild/buf/bin/buf');
  const options = { cwd: root, maxBuffer: 2 ** 26, stdio: ['ignore', 'pipe', 'inherit'] };
  const set = fromBinary(FileDescriptorSetSchema, execFileSync(buf, ['build', '--output', '-'], options));
  for (const file of set.file) collectComments(file);
  return [...createFileRegistry(set).files];
}

/** A location's path alternates the number of a list in the descriptor, and a place in that list. */
function collectComments(file) {
  const lists = {
    'google.protobuf.FileDescriptorProto': { 4: 'messageType', 5: 'enumType', 6: 'service' },
    'google.protobuf.DescriptorProto': { 2: 'field', 3: 'nestedType', 4: 'enumType' },
    'google.protobuf.EnumDescriptorProto': { 2: 'value' },
    'google.protobuf.ServiceDescriptorProto': { 2: 'method' },
  };
  for (const { path, leadingComments, trailingComments } of file.sourceCodeInfo.location) {
    let declaration = file;
    for (let at = 0; at < path.length && declaration; at += 2) {
      declaration = declaration[lists[declaration.$typeName]?.[path[at]]]?.[path[at + 1]];
    }
    const text = (leadingComments || trailingComments).trim();
    if (declaration && text) comments.set(declaration, text);
  }
}

function commentOn({ proto }) {
  return comments.has(proto) ? `/** ${comments.get(proto).replace(/\s+/g, ' ').replaceAll('*/', '* /')} */ ` : '';
}

const nameOf = ({ parent, name }) => (parent ? `${nameOf(parent)}_${name}` : name);
const lines = (items, write) => items.map(write).join('\n');
const isList = (field) => field.fieldKind === 'list';
const isOptional = (field) => field.oneof !== undefined || field.proto.proto3Optional;
const tagOf = (field, wireType) => field.number * 8 + wireType;

/** One value of a field: its type, its default, and the code that reads and writes it. */
function elementOf(field) {
  if (field.fieldKind === 'map') throw new Error(`${field}: maps are not supported`);
  if (field.message) {
    const type = nameOf(field.message);
    const write = (writer, value) => `write${type}(${value}, ${writer}.fork()).join()`;
    return { type, zero: 'undefined', wireType: DELIMITED, read: `read${type}(reader, reader.fieldEnd())`, write };
  }
  const method = field.enum ? 'int32' : ScalarType[field.scalar].toLowerCase();
  if (SCALARS[method] === undefined) throw new Error(`${field}: lib/wire has no ${method}`);
  return {
    ...SCALARS[method],
    ...(field.enum && { type: nameOf(field.enum) }),
    read: `reader.${method}()`,
    write: (writer, value) => `${writer}.${method}(${value})`,
  };
}

function defaultOf(field) {
  if (isList(field)) return '[]';
  return isOptional(field) ? 'undefined' : elementOf(field).zero;
}

function declareField(field) {
  const { type } = elementOf(field);
  const whole = isList(field) ? `${type}[]` : defaultOf(field) === 'undefined' ? `${type} | undefined` : type;
  return `  ${commentOn(field)}${field.localName}${isOptional(field) ? '?' : ''}: ${whole};`;
}

function writeField(field) {
  const { wireType, write } = elementOf(field);
  const value = `message.${field.localName}`;
  const tagged = `writer.uint32(${tagOf(field, isList(field) ? DELIMITED : wireType)})`;
  if (!isList(field)) {
    const isSet = defaultOf(field) === 'NO_BYTES' ? `${value}.length !== 0` : `${value} !== ${defaultOf(field)}`;
    return `  if (${isSet}) ${write(tagged, value)};`;
  }
  if (wireType === DELIMITED) return `  for (const item of ${value}) ${write(tagged, 'item')};`;
  return `  if (${value}.length !== 0) {
    ${tagged}.fork();
    for (const item of ${value}) ${write('writer', 'item')};
    writer.join();
  }`;
}

/** A list of numbers may come packed, or with a tag for each. */
function readField(field) {
  const { wireType, read } = elementOf(field);
  const store = isList(field) ? `message.${field.localName}.push(${read})` : `message.${field.localName} = ${read}`;
  const single = `      case ${tagOf(field, wireType)}: ${store}; break;`;
  if (!isList(field) || wireType === DELIMITED) return single;
  const packed = `for (const listEnd = reader.fieldEnd(); reader.pos < listEnd; ) ${store}`;
  return `${single}\n      case ${tagOf(field, DELIMITED)}: ${packed}; break;`;
}

function createField(field) {
  const given = `given.${field.localName}`;
  const create = field.message && `create${nameOf(field.message)}`;
  if (isList(field)) return `${given}?.${create ? `map(${create})` : 'slice()'} ?? []`;
  return create ? `${given} ? ${create}(${given}) : undefined` : `${given} ?? ${defaultOf(field)}`;
}

/** The codecs do not count their depth, so a request must not be able to choose it. */
function checkNotRecursive(message, enclosing = []) {
  if (enclosing.includes(message)) throw new Error(`${message} contains itself`);
  for (const field of message.fields) if (field.message) checkNotRecursive(field.message, [...enclosing, message]);
}

function messageCode(message) {
  checkNotRecursive(message);
  const { fields } = message;
  const name = nameOf(message);
  return `${commentOn(message)}export interface ${name} {
${lines(fields, declareField)}
}

export const ${name}: MessageCodec<${name}> = {
  create: (given = {}) => create${name}(given),
  encode: (message, writer = new BinaryWriter()) => write${name}(message, writer),
  decode: (bytes) => read${name}(new BinaryReader(bytes), bytes.length),
};

function create${name}(given: DeepPartial<${name}>): ${name} {
  return {
${lines(fields, (field) => `    ${field.localName}: ${createField(field)},`)}
  };
}

function write${name}(message: ${name}, writer: BinaryWriter): BinaryWriter {
${lines(fields, writeField)}
  return writer;
}

function read${name}(reader: BinaryReader, end: number): ${name} {
  const message: ${name} = { ${fields.map((field) => `${field.localName}: ${defaultOf(field)}`).join(', ')} };
  while (reader.pos < end) {
    const tag = reader.uint32();
    switch (tag) {
${lines(fields, readField)}
      default: if (!reader.skipField(tag)) return message;
    }
  }
  return message;
}
`;
}

function enumCode(enumeration) {
  return `${commentOn(enumeration)}export enum ${nameOf(enumeration)} {
${lines(enumeration.values, (value) => `  ${commentOn(value)}${value.localName} = ${value.number},`)}
}
`;
}

function serviceCode(service) {
  const methodCode = (method) => `  ${commentOn(method)}${method.localName}: {
    name: '${method.name}',
    path: '/${service.typeName}/${method.name}' as string,
    requestType: messages.${nameOf(method.input)},
    responseType: messages.${nameOf(method.output)},
    requestStream: ${method.proto.clientStreaming},
    responseStream: ${method.proto.serverStreaming},
  },`;
  return `${commentOn(service)}export const ${service.name}Rpc = {\n${lines(service.methods, methodCode)}\n} as const;\n`;
}

const types = loadFiles().flatMap((file) => [...nestedTypes(file)]);
const codeOf = (kind, write) => types.filter((type) => type.kind === kind).map(write);
const files = {
  'messages.ts': [
    "import type { DeepPartial, MessageCodec } from '../wire';",
    "import { BinaryReader, NO_BYTES } from '../wire/reader';",
    "import { BinaryWriter } from '../wire/writer';\n",
    ...codeOf('enum', enumCode),
    ...codeOf('message', messageCode),
  ],
  'services.ts': ["import * as messages from './messages';\n", ...codeOf('service', serviceCode)],
};
const directory = join(root, 'lib', 'generated');
// The compiler would also take whatever another version of this script has left.
rmSync(directory, { recursive: true, force: true });
mkdirSync(directory);
for (const [name, parts] of Object.entries(files)) writeFileSync(join(directory, name), [HEADER, ...parts].join('\n'));
