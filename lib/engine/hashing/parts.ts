import type { TransferRequest } from '../../messages';
import type { Basics, DataBucket } from '../data-bucket';
import type { Links } from '../replication/links';
import type { Writer } from '../writer';
import type { Ownership } from './ownership';
import type { Pacing } from './pacing';
import type { Rebuilder } from './rebuilder';
import type { Throttle } from './throttle';

/** A hash table's bucket as its parts see it. HashBucket explains the members that a scheme supplies. */
export interface HashParts extends DataBucket {
  readonly ownership: Ownership;
  readonly pacing: Pacing;
  readonly throttle: Throttle;
  readonly writer: Writer;
  readonly rebuilder: Rebuilder;
  readonly links: Links;
  readonly lacksKeys: boolean;
  readonly hasReaders: boolean;
  readObstacle(): string | undefined;
  writeObstacle(): string | undefined;
  fullNode(): string | undefined;
  secured(): Promise<void>;
  mayHandOver(latest: number, copiedThrough: number): boolean;
  parcelArrived(parcel: TransferRequest): void;
}

/** What one part uses of its bucket, beside the basics. */
export type Uses<Member extends keyof HashParts> = Basics & Pick<HashParts, Member>;
