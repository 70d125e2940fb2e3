// How a node starts a scheme's buckets, and how calls from the network reach them.
import type { Target } from '../messages';
import type { Receiver, Route, Sender, StreamHandler } from '../rpc';
import type { Bucket, Placed } from './bucket';
import type { DataCopy } from './data-copy';

export type BucketClass<Kind extends Bucket> = abstract new (...parts: never[]) => Kind;

/** Throws UNAVAILABLE unless the node runs a bucket of that class, with a usable copy of exactly that placement. */
export type FindBucket = <Kind extends Bucket>(kind: BucketClass<Kind>, target: Target | undefined) => Kind;

/** A scheme's part on the nodes. */
export interface SchemeBuckets {
  /** For a data bucket, or its follower. */
  create(placed: Placed<DataCopy>): Bucket;
  /** The calls that only this scheme's buckets answer. */
  routes(find: FindBucket): Route[];
}

declare module '../cluster/scheme' {
  interface Scheme {
    buckets: SchemeBuckets;
  }
}

/** A request names its bucket itself, or in its envelope. */
type Addressed = { target?: Target | undefined; envelope?: { target: Target | undefined } | undefined };

/** Makes the handlers for calls to one class of bucket. A broken invariant in one stops its bucket, and fails the call. */
export function callsTo<Kind extends Bucket>(kind: BucketClass<Kind>, find: FindBucket) {
  const bucketOf = ({ target, envelope }: Addressed): Kind => find(kind, target ?? envelope?.target);
  return {
    unary<Request extends Addressed, Response>(
      answer: (bucket: Kind, request: Request) => Response | Promise<Response>,
    ) {
      return async (request: Request): Promise<Response> => {
        const bucket = bucketOf(request);
        try {
          return await answer(bucket, request);
        } catch (error) {
          throw bucket.errorFor(error);
        }
      };
    },

    /** For a stream whose first message names the bucket. */
    stream<Request extends Addressed, Response>(
      accept: (bucket: Kind, opening: Request, sender: Sender<Response>) => Receiver<Request>,
    ): StreamHandler<Request, Response> {
      return (sender) => {
        let bucket: Kind | undefined;
        let receiver: Receiver<Request> | undefined;
        const message = (request: Request): void => {
          const own = bucket ?? bucketOf(request);
          bucket = own;
          own.protect(() => {
            if (receiver === undefined) receiver = accept(own, request, sender);
            else receiver.message(request);
          });
        };
        return { message, end: (error) => receiver?.end(error) };
      };
    },
  };
}
