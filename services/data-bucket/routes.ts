import type { Served } from '../../lib/engine/bucket/caller';
import type { DataBucket } from '../../lib/engine/bucket/data-bucket';
import type { Follower } from '../../lib/engine/bucket/follower';
import { resultOf } from '../../lib/engine/bucket/operations';
import { acceptReplication } from '../../lib/engine/column';
import { FULL_SPEED, type HostedBucket } from '../../lib/engine/host';
import { hasCode, required, StatusCode } from '../../lib/errors';
import type {
  BucketName,
  ConfirmReleaseRequest,
  ForwardRequest,
  ForwardResponse,
  Result,
  ScanBucketRequest,
  ScanBucketResponse,
  Target,
} from '../../lib/messages';
import { ResultCode } from '../../lib/messages';
import { type Route, routesOf } from '../../lib/rpc';
import { DataBucketRpc, DirectRpc } from '../../lib/rpc/services';
import type { Intake } from './intake';

/** Values in the answer to a forward. Reads past this are told to try again, and then go to the right bucket. */
const MAX_FORWARDED_BYTES = 8 * 1024 * 1024;

const SCAN_FAILURES = [
  [StatusCode.DATA_LOSS, ResultCode.DATA_LOSS],
  [StatusCode.INVALID_ARGUMENT, ResultCode.INVALID],
  [StatusCode.RESOURCE_EXHAUSTED, ResultCode.EXHAUSTED],
] as const;

/** A node's data buckets. Each lookup throws UNAVAILABLE unless the node holds a usable copy. */
export interface DataBuckets {
  named(name: BucketName | undefined): Served;
  at(target: Target | undefined): DataBucket;
  checkedAt(target: Target | undefined): Required<Pick<HostedBucket, 'check'>>;
  followerAt(target: Target | undefined): Follower;
  confirmRelease(request: ConfirmReleaseRequest): Promise<void>;
}

export function dataBucketRoutes(buckets: DataBuckets, intake: Intake): Route[] {
  return [
    ...routesOf(DirectRpc, {
      execute: (sender) => intake.accept((name) => buckets.named(name), sender),
      scanBucket: (request) => scan(buckets, intake, request),
    }),
    ...routesOf(DataBucketRpc, {
      forward: (request) => runForwarded(buckets, request),
      transfer: (request) => buckets.at(request.target).transfer(request),
      activate: async ({ target }) => (await buckets.at(target).activate()) ?? {},
      passToken: async ({ target, token }) => ({
        used: await buckets.at(target).passToken(required(token, 'the token')),
      }),
      confirmRelease: async (request) => (await buckets.confirmRelease(request)) ?? {},
      readSlots: (request) => buckets.at(request.target).readSlots(request),
      follow: acceptReplication((target) => buckets.followerAt(target)),
      check: ({ target, fromRank, repair }) => buckets.checkedAt(target).check(fromRank, repair, FULL_SPEED),
    }),
  ];
}

async function scan(
  buckets: DataBuckets,
  { metrics, clock }: Intake,
  request: ScanBucketRequest,
): Promise<ScanBucketResponse> {
  const startMs = clock.nowMs();
  try {
    const response = await buckets.named(request.bucket).scan(request);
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
