import { acceptReplication } from '../../lib/engine/column';
import { FULL_SPEED } from '../../lib/engine/host';
import { ReadSlotsResponse, type Target } from '../../lib/messages';
import { type Route, routesOf } from '../../lib/rpc';
import { ParityBucketRpc } from '../../lib/rpc/services';
import type { ParityBucket } from './parity-bucket';

/** `find` throws UNAVAILABLE unless the node holds a usable copy of exactly that placement. */
export function parityBucketRoutes(find: (target: Target | undefined) => ParityBucket): Route[] {
  return routesOf(ParityBucketRpc, {
    replicate: acceptReplication(find),
    readLedger: ({ target, column }) => ({ ledger: find(target).readLedger(column) }),
    readDirectory: ({ target, column, fromRank }) => ({ slices: find(target).readDirectory(column, fromRank) }),
    hold: ({ target }) => find(target).hold(),
    readSlots: (request) => ({ ...ReadSlotsResponse.create(), slots: find(request.target).readSlots(request) }),
    check: ({ target, fromRank, repair }) => find(target).check(fromRank, repair, FULL_SPEED),
  });
}
