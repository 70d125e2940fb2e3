// The buckets of the scheme "group" (LH*g). A table is two hash tables: the *primary file* has the users' records, and
// the *parity file* has one *parity record* for each *record group*. A group has one *member* in each *lane* at most.
//
// A primary bucket is a client of the parity file: it sends an *update* for each write, and commits only once that is
// there. A record's *stamp* tells which state of it a parity record has, so an update that is sent twice counts once.
import { callsTo, Follower, type SchemeBuckets } from '../../../engine';
import { Role } from '../../../messages';
import { routesOf } from '../../../rpc';
import { ParityFileRpc, PrimaryFileRpc } from '../../../rpc/services';
import { ParityFileBucket } from './parity/parity-file-bucket';
import { findHighestRanks, readMembers } from './primary/members';
import { PrimaryBucket } from './primary/primary-bucket';

export const GROUP_BUCKETS: SchemeBuckets = {
  create(placed) {
    if (placed.site.role === Role.FOLLOWER) return new Follower(placed);
    return placed.site.table.primaryId === 0 ? new PrimaryBucket(placed) : new ParityFileBucket(placed);
  },

  routes(find) {
    const [parity, primary] = [callsTo(ParityFileBucket, find), callsTo(PrimaryBucket, find)];
    return [
      ...routesOf(ParityFileRpc, {
        update: parity.stream((bucket, opening, sender) => bucket.accept(opening, sender)),
        listMembers: parity.unary((bucket, request) => bucket.listMembers(request)),
        decode: parity.unary((bucket, request) => bucket.decodeFor(request)),
        readStamps: parity.unary((bucket, request) => bucket.readStamps(request)),
      }),
      ...routesOf(PrimaryFileRpc, {
        readMembers: primary.unary(readMembers),
        returnRanks: primary.unary((bucket, { groupKeys }) => bucket.regrouping.hint(groupKeys) ?? {}),
        findHighestRanks: primary.unary(findHighestRanks),
      }),
    ];
  },
};
