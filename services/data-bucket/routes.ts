import { acceptReplication } from '../../lib/column';
import { LhstarError, required } from '../../lib/errors';
import {
  type BucketBatch,
  type BucketName,
  type ConfirmReleaseRequest,
  type ExecuteRequest,
  type ExecuteResponse,
  type ForwardRequest,
  type ForwardResponse,
  type ImageAdjustment,
  type Result,
  ResultCode,
  type Target,
} from '../../lib/messages';
import { type Receiver, type Route, routesOf, type Sender } from '../../lib/rpc';
import { DataBucketRpc, DirectRpc } from '../../lib/rpc/services';
import { type Clock, coalesced } from '../../lib/runtime';
import { type BucketMetrics, FULL_SPEED } from '../../lib/segment';
import type { Caller } from './caller';
import type { DataBucket } from './data-bucket';
import type { Follower } from './follower';
import { resultOf } from './operations';

/** Values in one answer. Reads past this are told to try again, so that no message outgrows its limit. */
const MAX_ANSWER_BYTES = 24 * 1024 * 1024;

/** A node's data buckets. Each lookup throws UNAVAILABLE unless the node holds a usable copy. */
export interface DataBuckets {
  named(name: BucketName | undefined): DataBucket;
  at(target: Target | undefined): DataBucket;
  followerAt(target: Target | undefined): Follower;
  confirmRelease(request: ConfirmReleaseRequest): Promise<void>;
}

export function dataBucketRoutes(buckets: DataBuckets, clock: Clock, metrics: BucketMetrics): Route[] {
  return [
    ...routesOf(DirectRpc, {
      execute: (sender) => openSession(buckets, clock, metrics, sender),
      scanBucket: (request) => buckets.named(request.bucket).scan(request),
    }),
    ...routesOf(DataBucketRpc, {
      forward: (request) => runForwarded(buckets, request),
      transfer: async (request) => (await buckets.at(request.target).transfer(request)) ?? {},
      confirmRelease: async (request) => (await buckets.confirmRelease(request)) ?? {},
      readSlots: (request) => buckets.at(request.target).readSlots(request),
      follow: acceptReplication((target) => buckets.followerAt(target)),
      check: ({ target, fromRank, repair }) => buckets.at(target).check(fromRank, repair, FULL_SPEED),
    }),
  ];
}

/** The results that go out in one message. */
class Answer {
  readonly results: Result[] = [];
  readonly adjustments: ImageAdjustment[] = [];
  private bytes = 0;

  add(result: Result): void {
    // A write's result is short, and always goes.
    const fits = this.bytes < MAX_ANSWER_BYTES || result.value.length <= 32;
    if (fits) this.bytes += result.value.length;
    this.results.push(fits ? result : resultOf(result.tag, ResultCode.UNAVAILABLE, 'too many large reads at once'));
  }
}

function openSession(
  buckets: DataBuckets,
  clock: Clock,
  metrics: BucketMetrics,
  sender: Sender<ExecuteResponse>,
): Receiver<ExecuteRequest> {
  let answer = new Answer();
  const flushSoon = coalesced(clock, () => {
    const { results, adjustments } = answer;
    answer = new Answer();
    sender.send({ results, adjustments });
  });
  const reply = (result: Result): void => {
    answer.add(result);
    flushSoon();
  };
  const adjust = (adjustment: ImageAdjustment): void => {
    answer.adjustments.push(adjustment);
    flushSoon();
  };
  return {
    message: ({ batches }) => {
      for (const batch of batches) {
        metrics.operations.inc(batch.operations.length);
        execute(buckets, { batch, hops: 0, reply, adjust });
      }
    },
    end: () => {},
  };
}

function runForwarded(buckets: DataBuckets, request: ForwardRequest): Promise<ForwardResponse> {
  const batch: BucketBatch = required(request.batch, 'the batch');
  const answer = new Answer();
  return new Promise((resolve) => {
    const finishIfDone = (): void => {
      if (answer.results.length === batch.operations.length) resolve({ results: answer.results });
    };
    const reply = (result: Result): void => {
      answer.add(result);
      finishIfDone();
    };
    buckets.named(batch.bucket).execute({ batch, hops: Math.max(1, request.hops), reply, adjust: () => {} });
    finishIfDone();
  });
}

/** A bucket that is not here fails its batch, not the stream that other buckets share. */
function execute(buckets: DataBuckets, caller: Caller): void {
  let bucket: DataBucket;
  try {
    bucket = buckets.named(caller.batch.bucket);
  } catch (error) {
    if (!(error instanceof LhstarError)) throw error;
    for (const { tag } of caller.batch.operations) caller.reply(resultOf(tag, ResultCode.UNAVAILABLE, error.message));
    return;
  }
  bucket.execute(caller);
}
