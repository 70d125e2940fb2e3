// Counts what goes over a simulated network, in the same terms for the schemes "group" and "rs".
import type * as Messages from '../../lib/messages';
import { DataBucketRpc, DirectRpc, ParityBucketRpc, ParityFileRpc, PrimaryFileRpc } from '../../lib/rpc/services';
import type { World } from '../../test/sim/world';

export interface Tally {
  /** Operations and slices of scans that clients asked for, and the answers that they got. */
  requests: number;
  answers: number;
  /** Changes sent to parity, and records sent to an heir. */
  changes: number;
  transferred: number;
  /** Records of parcels that the donor had sent before. They are not among the transferred. */
  resent: number;
  /** For decoding or for filling parity: records and slots read, and records that came back decoded. */
  read: number;
  decoded: number;
  /** The requests and answers, as they are sent, that list, read and decode records or fill parity. */
  messages: number;
  /** The nodes that those went between. */
  nodes: number;
}

const slotsIn = (ranges: Messages.SlotRange[]): number => ranges.reduce((sum, { count }) => sum + count, 0);

/** A slice has whole pages, with their free slots. */
function recordsIn(slice: Messages.Slice | undefined): number {
  let records = 0;
  for (const { hashes } of slice?.columns ?? []) {
    for (let at = 0; at < hashes.length; at += 4) records += Number(hashes.readUInt32LE(at) !== 0);
  }
  return records;
}

function countOfParcel({ attempt, number, records }: Messages.TransferRequest, seen: Set<string>): Partial<Tally> {
  const name = `${attempt}/${number}`;
  if (seen.has(name)) return { resent: records.length };
  seen.add(name);
  return { transferred: records.length };
}

/** What one message adds. The streams' openings and heartbeats add nothing. */
function countOf(path: string, message: unknown, isRequest: boolean, parcels: Set<string>): Partial<Tally> {
  switch (path) {
    case DirectRpc.execute.path:
      return isRequest
        ? { requests: (message as Messages.ExecuteRequest).batches.flatMap((it) => it.operations).length }
        : { answers: (message as Messages.ExecuteResponse).results.length };
    case DirectRpc.scanBucket.path:
      return isRequest ? { requests: 1 } : { answers: 1 };
    case DataBucketRpc.transfer.path:
      return isRequest ? countOfParcel(message as Messages.TransferRequest, parcels) : {};
    case ParityFileRpc.update.path: {
      const { updates = [], seeded } = message as Partial<Messages.UpdateRequest>;
      return { changes: updates.length, messages: Number(updates.length > 0 || seeded !== undefined) };
    }
    case ParityBucketRpc.replicate.path: {
      if (!isRequest) return {};
      const { deltas, slice, seeded } = message as Messages.ReplicateRequest;
      const changes = deltas.flatMap((it) => it.ranks).length;
      return { changes, read: recordsIn(slice), messages: Number(slice !== undefined || seeded) };
    }
    case DataBucketRpc.readSlots.path:
    case ParityBucketRpc.readSlots.path:
      return { messages: 1, read: isRequest ? slotsIn((message as Messages.ReadSlotsRequest).ranges) : 0 };
    case PrimaryFileRpc.readMembers.path:
      return { messages: 1, read: isRequest ? (message as Messages.ReadMembersRequest).groupKeys.length : 0 };
    case ParityFileRpc.decode.path:
      return { messages: 1, decoded: isRequest ? 0 : (message as Messages.DecodeResponse).records.length };
    case ParityFileRpc.listMembers.path:
    case ParityBucketRpc.hold.path:
    case ParityBucketRpc.readLedger.path:
    case ParityBucketRpc.readDirectory.path:
      return { messages: 1 };
    default:
      return {};
  }
}

export async function tally(world: World, action: () => Promise<unknown>): Promise<Tally> {
  const sum: Tally = {
    requests: 0,
    answers: 0,
    changes: 0,
    transferred: 0,
    resent: 0,
    read: 0,
    decoded: 0,
    messages: 0,
    nodes: 0,
  };
  const nodes = new Set<string>();
  const parcels = new Set<string>();
  world.fabric.onMessage = (path, message, from, to, isRequest) => {
    const count = countOf(path, message, isRequest, parcels);
    for (const name of Object.keys(count) as (keyof Tally)[]) sum[name] += count[name] ?? 0;
    if (count.messages) nodes.add(from).add(to);
  };
  await action();
  world.fabric.onMessage = undefined;
  return { ...sum, nodes: nodes.size };
}
