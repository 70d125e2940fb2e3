import { callsTo, type FindBucket } from '../../lib/engine';
import { ReadSlotsResponse } from '../../lib/messages';
import { type Route, routesOf } from '../../lib/rpc';
import { ParityBucketRpc } from '../../lib/rpc/services';
import { ParityBucket } from './parity-bucket';

export function parityBucketRoutes(find: FindBucket): Route[] {
  const { unary, stream } = callsTo(ParityBucket, find);
  return routesOf(ParityBucketRpc, {
    replicate: stream((bucket, opening, sender) => bucket.accept(opening, sender)),
    readLedger: unary((bucket, { column }) => ({ ledger: bucket.readLedger(column) })),
    readDirectory: unary((bucket, { column, fromRank }) => ({ slices: bucket.readDirectory(column, fromRank) })),
    hold: unary((bucket) => bucket.hold()),
    readSlots: unary((bucket, request) => ({ ...ReadSlotsResponse.create(), slots: bucket.readSlots(request) })),
    check: unary((bucket, { fromRank, repair }) => bucket.check(fromRank, repair)),
  });
}
