import type { DataBucket } from '../../../engine/bucket';
import { invalidArgument } from '../../../errors';
import type { Target, UpdateRequest } from '../../../messages';
import { type Receiver, type Route, routesOf } from '../../../rpc';
import { ParityFileRpc, PrimaryFileRpc } from '../../../rpc/services';
import { ParityFileBucket } from './parity/parity-file-bucket';
import { PrimaryBucket } from './primary/primary-bucket';

/** `find` throws UNAVAILABLE unless the node holds a usable copy of exactly that placement. */
export function recordGroupRoutes(find: (target: Target | undefined) => DataBucket): Route[] {
  const parity = (target: Target | undefined): ParityFileBucket => {
    const { protection } = find(target);
    if (protection instanceof ParityFileBucket) return protection;
    throw invalidArgument('that is not a bucket of a parity file');
  };
  const primary = (target: Target | undefined): PrimaryBucket => {
    const { protection } = find(target);
    if (protection instanceof PrimaryBucket) return protection;
    throw invalidArgument('that is not a primary bucket');
  };
  return [
    ...routesOf(ParityFileRpc, {
      update: (sender) => {
        let receiver: Receiver<UpdateRequest> | undefined;
        return {
          message: (request) => {
            if (receiver === undefined) receiver = parity(request.envelope?.target).accept(request, sender);
            else receiver.message(request);
          },
          end: (error) => receiver?.end(error),
        };
      },
      listMembers: (request) => parity(request.envelope?.target).listMembers(request),
      decode: (request) => parity(request.envelope?.target).decodeFor(request),
      readStamps: (request) => parity(request.envelope?.target).readStamps(request),
    }),
    ...routesOf(PrimaryFileRpc, {
      readMembers: (request) => primary(request.envelope?.target).readMembers(request),
      returnRanks: ({ target, groupKeys }) => primary(target).returnRanks(groupKeys) ?? {},
      findHighestRanks: async ({ target, bucketGroup }) => ({
        insertCounters: await primary(target).findHighestRanks(bucketGroup),
      }),
    }),
  ];
}
