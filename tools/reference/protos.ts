// A page for each public .proto file, from its declarations and the comments above them, which are Markdown.
import { execFileSync } from 'node:child_process';
import { basename } from 'node:path';
import {
  createFileRegistry,
  type DescEnum,
  type DescField,
  type DescFile,
  type DescMessage,
  type DescMethod,
  fromBinary,
  ScalarType,
} from '@bufbuild/protobuf';
import { FileDescriptorSetSchema } from '@bufbuild/protobuf/wkt';
import { code, page, table } from './markdown';

/** A comment is found by a path of field numbers in descriptor.proto, each followed by a place in that list. */
const [PACKAGE, MESSAGES, ENUMS, SERVICES, MEMBERS] = [2, 4, 5, 6, 2];

type CommentAt = (...path: number[]) => string;

/** By the name of each page. */
export function protoPages(root: string): [string, string][] {
  const buf = require.resolve('@bufbuild/buf/bin/buf');
  const image = execFileSync(buf, ['build', '--path', 'proto/lhstar/v1', '--output', '-'], { cwd: root });
  const { files } = createFileRegistry(fromBinary(FileDescriptorSetSchema, image));
  return [...files].map((file) => [pageNameOf(file), describeFile(file)]);
}

function pageNameOf(file: DescFile): string {
  return `${basename(file.name).replaceAll('_', '-')}.md`;
}

function describeFile(file: DescFile): string {
  const commentAt: CommentAt = (...path) => {
    const found = file.proto.sourceCodeInfo?.location.find((location) => location.path.join() === path.join());
    return (found?.leadingComments || found?.trailingComments || '').replace(/^ /gm, '').trimEnd();
  };
  const source = `proto/${file.proto.name}`;
  return page(`gRPC: ${file.services.map(({ name }) => name).join(' and ')}`, source, [
    `From [${code(source)}](../../${source}), in the package ${code(file.proto.package)}.`,
    commentAt(PACKAGE),
    ...file.services.flatMap(({ name, methods }, at) => [
      `## ${name}`,
      commentAt(SERVICES, at),
      ...methods.flatMap((it, place) => [`### ${it.name}`, signatureOf(it), commentAt(SERVICES, at, MEMBERS, place)]),
    ]),
    '## Messages',
    ...file.messages.flatMap((it, at) => describeMessage(it, (...path) => commentAt(MESSAGES, at, ...path))),
    ...file.enums.flatMap((it, at) => describeEnum(it, (...path) => commentAt(ENUMS, at, ...path))),
  ]);
}

function signatureOf({ input, output, proto }: DescMethod): string {
  const side = (type: DescMessage, isStream: boolean): string => `${isStream ? 'a stream of ' : ''}${linkTo(type)}`;
  return `Takes ${side(input, proto.clientStreaming)}, and returns ${side(output, proto.serverStreaming)}.`;
}

function describeMessage({ name, fields }: DescMessage, commentAt: CommentAt): string[] {
  const rows = fields.map((field, place) => [code(field.name), typeOf(field), commentAt(MEMBERS, place)]);
  return [`### ${name}`, commentAt(), table(['Field', 'Type', 'Meaning'], rows) || 'No fields.'];
}

function describeEnum({ name, values }: DescEnum, commentAt: CommentAt): string[] {
  const rows = values.map((value, place) => [code(value.name), commentAt(MEMBERS, place)]);
  return [`### ${name}`, commentAt(), table(['Value', 'Meaning'], rows)];
}

function typeOf(field: DescField): string {
  const label = field.fieldKind === 'list' ? 'repeated ' : field.proto.proto3Optional ? 'optional ' : '';
  if (field.scalar !== undefined) return label + ScalarType[field.scalar].toLowerCase();
  return label + linkTo(field.message ?? field.enum);
}

function linkTo({ name, file }: DescMessage | DescEnum): string {
  return `[${name}](${pageNameOf(file)}#${name.toLowerCase()})`;
}
