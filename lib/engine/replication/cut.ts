import { isSound, type Site, targetOf } from '../../cluster';
import { combine, recoveryFactors } from '../../coding';
import { unavailable } from '../../errors';
import type { Placement, ReadSlotsResponse, Slice, SlotRange } from '../../messages';
import { DataBucketRpc, ParityBucketRpc } from '../../rpc/services';
import { every } from '../../runtime';
import type { BucketHost } from '../host';
import { bytesOf, endOf } from '../storage';
import { HOLD_DELTAS_MS } from './receiver';

export interface CutRequest {
  ranges: SlotRange[];
  data: Placement[];
  parity: Placement[];
  /** Have the data buckets check these records first. */
  check: boolean;
}

/**
 * Reads the same slots from several buckets of a group so that they satisfy the code, while the group
 * takes writes. Each data bucket says at which delta it was read, and each parity bucket then undoes the
 * later ones in its answer: a delta is its own inverse. Nothing is locked.
 */
export async function readCut(
  host: BucketHost,
  site: Site,
  { ranges, data, parity, check }: CutRequest,
): Promise<{ data: ReadSlotsResponse[]; parity: Buffer[] }> {
  const target = (placement: Placement) => targetOf(host.state, site, placement);
  const hold = () => Promise.all(parity.map((it) => host.call(it, ParityBucketRpc.hold, { target: target(it) })));
  const holds = await hold();
  if (
    holds.some(
      ({ sequences, born }) => sequences.length !== site.group.data.length || born.join() !== site.group.born.join(),
    )
  ) {
    throw unavailable('the group is gaining or losing a bucket');
  }
  // For a column that is not read, any point will do that every parity bucket can go back to.
  const sequences = site.group.data.map(({ index }) => Math.min(...holds.map((it) => it.sequences[index])));
  // Over a slow link the slots take longer to come than a hold lasts. If renewing it fails, so does the read of parity.
  const renewal = every(host.runtime.clock, HOLD_DELTAS_MS / 3, () => void hold().catch(() => {}));
  const columns = await Promise.all(
    data.map((it) => host.call(it, DataBucketRpc.readSlots, { target: target(it), ranges, sequences: [], check })),
  ).finally(() => renewal.cancel());
  for (const [position, { index }] of data.entries()) sequences[index] = columns[position].sequence;
  const rows = await Promise.all(
    parity.map((it) => host.call(it, ParityBucketRpc.readSlots, { target: target(it), ranges, sequences, check })),
  );
  return { data: columns, parity: rows.map((row) => row.slots) };
}

/** The other data buckets of a site's group that cannot be read. */
export function unreadableColumns(host: BucketHost, { group, placement }: Site): number[] {
  return group.data.filter((it) => it !== placement && !isSound(host.state, it)).map((it) => it.index);
}

export function soundParity(host: BucketHost, { group }: Site): Placement[] {
  return group.parity.filter((placement) => isSound(host.state, placement));
}

/**
 * Decodes some slots of a site's own column (LH*RS §4.1 and §4.2). `alsoLost` are the unreadable columns that
 * may hold something there. After a failed checksum, `retry` counts up and other parity buckets are used.
 */
export async function decodeSlots(
  host: BucketHost,
  site: Site,
  ranges: SlotRange[],
  alsoLost: number[],
  retry: number,
): Promise<Buffer> {
  const lost = [site.placement.index, ...alsoLost];
  const usable = soundParity(host, site);
  if (usable.length < lost.length) {
    throw unavailable(`group ${site.groupNumber} lacks ${lost.length} buckets, with ${usable.length} of parity`);
  }
  const parity = lost.map((_, position) => usable[(position + retry) % usable.length]);
  const data = site.group.data.filter((it) => it !== site.placement && isSound(host.state, it));
  const cut = await readCut(host, site, { ranges, data, parity, check: retry > 0 });

  const indexes = (placements: Placement[]): number[] => placements.map((placement) => placement.index);
  const factors = recoveryFactors(lost[0], lost, indexes(parity), indexes(data));
  const terms = [
    ...cut.parity.map((bytes, position) => ({ factor: factors.parity[position], bytes })),
    ...cut.data.map(({ slots }, position) => ({ factor: factors.data[position], bytes: slots })),
  ];
  const decoded = Buffer.allocUnsafe(bytesOf(ranges));
  combine(terms, decoded);
  return decoded;
}

/** Which key hash each slot of a column holds, according to one parity bucket. */
export async function readDirectory(host: BucketHost, site: Site, parity: Placement, column: number): Promise<Slice[]> {
  const target = targetOf(host.state, site, parity);
  const directory: Slice[] = [];
  for (let fromRank = 0; ; ) {
    const { slices } = await host.call(parity, ParityBucketRpc.readDirectory, { target, column, fromRank });
    const last = slices.at(-1)?.range;
    if (last === undefined) return directory;
    directory.push(...slices);
    fromRank = endOf(last);
  }
}
