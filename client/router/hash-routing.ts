// Routing by hash (LH* §3.2). An attempt is one request, to the bucket that the view's image names. Buckets remember the
// outcome of each write under its author and sequence, so a write can be sent again freely.
import { adjustImage, bucketCount, bucketOf, isInheritedBy } from '../../lib/addressing';
import { type LhstarError, unavailable } from '../../lib/errors';
import { placementHash } from '../../lib/hash';
import { type BucketLocation, type ImageAdjustment, type Result, ResultCode } from '../../lib/messages';
import { bytesOf, type Call, markInDoubt } from '../calls';
import { isDenial } from '../retry';
import { scanBuckets } from './hash-scan';
import type { Routing, RoutingHost } from './routing';
import { type BucketRequest, noAnswerFrom, type Session, Sessions } from './sessions';
import type { TableView } from './table-view';

/** After this long without an answer from a node, the client looks whether its buckets have moved. */
const SUSPECT_AFTER_MS = 400;
/** A silent node's session keeps the requests of calls that have timed out. Past this many bytes of them, it is ended. */
const MAX_ABANDONED_BYTES = 32 * 1024 * 1024;

export class HashRouting implements Routing {
  readonly sessions: Sessions<BucketRequest>;
  readonly scan = scanBuckets;

  constructor(private readonly router: RoutingHost) {
    this.sessions = new Sessions(router, this);
  }

  locationFor(view: TableView, key: Buffer): BucketLocation | undefined {
    const hash = placementHash(key, view.hashSeed);
    const location = view.locations[bucketOf(hash, view.image)];
    // A lost bucket forwards nothing. Keys that it has presplit are intact, so the client goes to their bucket itself.
    return location?.loss ? (presplitHomeOf(view, hash) ?? location) : location;
  }

  send(call: Call, view: TableView, location: BucketLocation): void {
    this.sessions.to(location.address).add({ call, view, tableId: view.tableId, location });
  }

  adjust(view: TableView, { bucket, level, locations }: ImageAdjustment): void {
    const image = adjustImage(view.image, bucket, level);
    for (const location of [...locations, ...view.uncommitted]) {
      if (location.bucket === view.locations.length && location.bucket < bucketCount(image))
        view.locations.push(location);
    }
    if (bucketCount(image) <= view.locations.length) view.image = image;
  }

  watch(): void {
    for (const session of this.sessions.silentFor(SUSPECT_AFTER_MS)) {
      const abandonedBytes = session.requests.reduce((sum, { call }) => sum + (call.done ? bytesOf(call) : 0), 0);
      if (abandonedBytes > MAX_ABANDONED_BYTES) this.sessions.end(session, unavailable(noAnswerFrom(session)));
      else this.followMovedBuckets(session);
    }
  }

  answered({ call, view }: BucketRequest, result: Result): void {
    // Either code may mean that the cluster's clock has been set. The new time comes with the map.
    if (result.code === ResultCode.INVALID || result.code === ResultCode.OUTCOME_UNKNOWN) view.refreshInBackground();
    if (result.code === ResultCode.UNAVAILABLE) {
      markInDoubt(call);
      this.router.retry(call, view, result.message);
    } else {
      this.router.calls.answer(call, result);
    }
  }

  ended(address: string, requests: BucketRequest[], error: LhstarError): void {
    for (const { call, view } of requests) {
      // A node checks credentials only as a stream opens, so after a denial it has read none of these.
      if (isDenial(error)) this.router.calls.refuse(call, error);
      else markInDoubt(call);
      this.router.retry(call, view, error.message, address);
    }
  }

  /** Asks for new maps, and resends the calls whose bucket the present maps have elsewhere. */
  private followMovedBuckets(session: Session<BucketRequest>): void {
    const { requests, address } = session;
    for (const { call } of requests) call.obstacle ||= noAnswerFrom(session);
    for (const view of new Set(requests.map((it) => it.view))) view.refreshInBackground(address);
    // A bucket that has merged may be placed again on the same node, where it holds calls for a split that is not due.
    const hasMoved = ({ call, view, location }: BucketRequest): boolean => {
      const current = this.router.locationFor(view, call.operation.key);
      return current?.address !== address || current.bucket !== location.bucket || current.loss !== '';
    };
    for (const { call } of session.withdraw(hasMoved)) this.router.resend(call);
  }
}

function presplitHomeOf({ uncommitted, image }: TableView, hash: number): BucketLocation | undefined {
  return uncommitted.findLast(({ bucket, reserved }) => !reserved && isInheritedBy(hash, bucket, image.initialBuckets));
}
