import type { KeyObject } from 'node:crypto';
import { type Certified, certify, NewerFormatError } from '../../lib/cluster';
import { decodeFrame, encodeFrame } from '../../lib/engine/journal';
import { LhstarError, StatusCode } from '../../lib/errors';
import { type Decision, NodeState } from '../../lib/messages';
import type { Disk } from '../../lib/runtime';

const NODE_FORMAT = 1;

/** A node's directory: `node.state`, which says whose it is, and a journal for each bucket under `buckets`. */
export class NodeDirectory {
  private constructor(
    private readonly disk: Disk,
    private readonly path: string,
    private readonly id: string,
    readonly incarnation: string,
    /** The decision that the last process obeyed. */
    readonly stored: Certified | undefined,
    readonly unlock: () => Promise<void>,
  ) {}

  /** Changes nothing in a directory that it refuses. */
  static async open(
    disk: Disk,
    path: string,
    { id, publicKeys }: { id: string; publicKeys: KeyObject[] },
    newIncarnation: string,
  ): Promise<NodeDirectory> {
    await inspect(disk, path, id, publicKeys);
    await disk.makeDirectory(path);
    const unlock = await disk.lock(path);
    if (unlock === undefined) throw refusal(path, 'is in use by another process');
    // Its last owner may have written until a moment ago.
    const found = await inspect(disk, path, id, publicKeys);
    const directory = new NodeDirectory(disk, path, id, found?.incarnation ?? newIncarnation, found?.stored, unlock);
    // A stored decision is written again when the node resumes.
    if (found?.stored === undefined) await directory.save(undefined);
    return directory;
  }

  /** The file has its one frame twice: without it the node could not tell whether its buckets are current. */
  save(decision: Decision | undefined): Promise<void> {
    const { id, incarnation } = this;
    const frame = encodeFrame([NodeState.encode({ format: NODE_FORMAT, id, incarnation, decision }).finish()], 0);
    return this.disk.replace(`${this.path}/node.state`, Buffer.concat([frame, frame]));
  }

  bucketPath(name: string): string {
    return `${this.path}/buckets/${name}`;
  }

  listBuckets(): Promise<string[]> {
    return this.disk.list(`${this.path}/buckets`);
  }

  removeBucket(name: string): Promise<void> {
    return this.disk.remove(this.bucketPath(name));
  }
}

/** The last decision that a stopped node has obeyed. Throws if its directory cannot be read or trusted. */
export async function storedDecisionOf(
  disk: Disk,
  path: string,
  id: string,
  publicKeys: KeyObject[],
): Promise<Certified | undefined> {
  return (await inspect(disk, path, id, publicKeys))?.stored;
}

async function inspect(
  disk: Disk,
  path: string,
  id: string,
  publicKeys: KeyObject[],
): Promise<{ incarnation: string; stored: Certified | undefined } | undefined> {
  const file = await disk.read(`${path}/node.state`);
  const advice = 'move it away to let the node rejoin empty';
  if (file === undefined) {
    if ((await disk.list(`${path}/buckets`)).length > 0)
      throw refusal(path, `has buckets but no node.state; ${advice}`);
    return undefined;
  }
  const half = file.length >>> 1;
  const payload = decodeFrame(file.subarray(0, half), path) ?? decodeFrame(file.subarray(half), path);
  if (payload === undefined) throw refusal(path, `has a damaged node.state; ${advice}`);
  const state = NodeState.decode(payload);
  if (state.format > NODE_FORMAT) throw new NewerFormatError(`the directory ${path}`, state.format, NODE_FORMAT);
  if (state.id !== id) throw refusal(path, `belongs to ${state.id}, not to ${id}`);
  try {
    const stored = state.decision && certify(state.decision, publicKeys);
    return { incarnation: state.incarnation, stored };
  } catch (error) {
    if (error instanceof NewerFormatError) throw error;
    throw refusal(path, 'belongs to another cluster: these coordinators did not sign its state');
  }
}

function refusal(path: string, reason: string): LhstarError {
  return new LhstarError(StatusCode.FAILED_PRECONDITION, `the directory ${path} ${reason}`);
}
