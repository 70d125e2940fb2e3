import type { ParityUpdate } from '../../../../messages';
import { parityAddressOf } from '../../records';

/** An update that the parity file may lack. */
export interface Pending {
  update: ParityUpdate;
  /** The delta that has it. */
  sequence: number;
  address: number;
  /** The attempt of the handover whose heir is to send it; 0 if this bucket is. */
  handedIn: number;
  /** Made by this process, and so certainly not a second copy of one that the parity file has had long ago. */
  isFresh: boolean;
  isDone: boolean;
  /** If the update is marked `follows`: the one before it, which the parity file must have first. */
  awaits: Pending | undefined;
}

export function pendingOf(update: ParityUpdate, sequence: number, last: Pending | undefined): Pending {
  const address = parityAddressOf(update.groupKey);
  return {
    update,
    sequence,
    address,
    handedIn: 0,
    isFresh: false,
    isDone: false,
    awaits: update.follows ? last : undefined,
  };
}
