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
  /** An earlier process may have held this very placement. */
  restarted: boolean;
  /** Whether an earlier process began the handover that is copying from this bucket. */
  isHandoverBroken(): boolean;
}

export type ProtectionKind = new (parts: BucketParts) => Protection;
