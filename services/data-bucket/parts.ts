import type { BucketCore } from './core';
import type { Gate } from './dispatcher';
import type { Links } from './links';
import type { Protection } from './protection';
import type { Rebuilder } from './rebuilder';
import type { Writer } from './writer';

export interface BucketParts {
  core: BucketCore;
  gate: Gate;
  links: Links;
  writer: Writer;
  rebuilder: Rebuilder;
}

export type ProtectionKind = new (parts: BucketParts) => Protection;
