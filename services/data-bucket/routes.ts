import { resultOf } from '../../lib/commands';
import { callsTo, DataBucket, type FindBucket, Follower, HashBucket } from '../../lib/engine';
import { hasCode, required, StatusCode } from '../../lib/errors';
import type {
  ConfirmReleaseRequest,
  ForwardRequest,
  ForwardResponse,
  Result,
  ScanBucketRequest,
  ScanBucketResponse,
} from '../../lib/messages';
import { ResultCode } from '../../lib/messages';
import { type Route, routesOf } from '../../lib/rpc';
import { DataBucketRpc, DirectRpc } from '../../lib/rpc/services';
import type { FindNamed } from './session';
import type { ClientSessions } from './sessions';

/** Values in the answer to a forward. Reads past this are told to try again, and then go to the right bucket. */
const MAX_FORWARDED_BYTES = 8 * 1024 * 1024;

const SCAN_FAILURES = [
  [StatusCode.DATA_LOSS, ResultCode.DATA_LOSS],
  [StatusCode.INVALID_ARGUMENT, ResultCode.INVALID],
  [StatusCode.RESOURCE_EXHAUSTED, ResultCode.EXHAUSTED],
] as const;

/** A node's buckets. Each lookup throws UNAVAILABLE unless the node holds a usable copy. */
export interface DataBuckets {
  find: FindBucket;
  named: FindNamed;
  confirmRelease(request: ConfirmReleaseRequest): Promise<void>;
}

export function dataBucketRoutes(buckets: DataBuckets, sessions: ClientSessions): Route[] {
  const { unary } = callsTo(HashBucket, buckets.find);
  return [
    ...routesOf(DirectRpc, {
      execute: (sender) => sessions.accept(buckets.named, sender),
      scanBucket: (request) => scan(buckets, sessions, request),
    }),
    ...routesOf(DataBucketRpc, {
      forward: (request) => runForwarded(buckets, request),
      transfer: unary((bucket, request) => bucket.transfer(request)),
      activate: unary(async (bucket) => (await (await bucket.whenHolderOfTokens()).splitter.activate()) ?? {}),
      passToken: unary(async (bucket, { token, ahead }) => ({
        used: (await bucket.whenHolderOfTokens()).receive(required(token, 'the token'), ahead),
      })),
      scanForChild: (request) => scan(buckets, sessions, request),
      confirmRelease: async (request) => (await buckets.confirmRelease(request)) ?? {},
      readSlots: unary((bucket, request) => bucket.readSlots(request)),
      follow: callsTo(Follower, buckets.find).stream((bucket, opening, sender) => bucket.accept(opening, sender)),
      check: callsTo(DataBucket, buckets.find).unary((bucket, { fromRank, repair }) => bucket.check(fromRank, repair)),
    }),
  ];
}

async function scan(
  buckets: DataBuckets,
  { host, metrics, clock }: ClientSessions,
  request: ScanBucketRequest,
): Promise<ScanBucketResponse> {
  const startMs = clock.nowMs();
  host.noteWork();
  try {
    const bucket = buckets.named(request.bucket);
    const response = await bucket.scan(request).catch((error) => Promise.reject(bucket.errorFor(error)));
    metrics.results.add(ResultCode.OK);
    return response;
  } catch (error) {
    metrics.results.add(SCAN_FAILURES.find(([status]) => hasCode(error, status))?.[1] ?? ResultCode.UNAVAILABLE);
    throw error;
  } finally {
    metrics.batchAnswered('scan', clock.nowMs() - startMs);
  }
}

function runForwarded(buckets: DataBuckets, request: ForwardRequest): Promise<ForwardResponse> {
  const batch = required(request.batch, 'the batch');
  const bucket = buckets.named(batch.bucket);
  const results: Result[] = [];
  let bytes = 0;
  return new Promise((resolve) => {
    const reply = (result: Result): void => {
      const fits = bytes < MAX_FORWARDED_BYTES || result.value.length === 0;
      bytes += result.value.length;
      results.push(fits ? result : resultOf(result.tag, ResultCode.UNAVAILABLE, 'too many large reads at once'));
      if (results.length === batch.operations.length) resolve({ results });
    };
    if (batch.operations.length === 0) resolve({ results });
    bucket.execute({ batch, hops: Math.max(1, request.hops), reply, adjust: () => {}, hasRoom: () => true });
  });
}
