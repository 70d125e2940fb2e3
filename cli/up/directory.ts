import type { KeyObject } from 'node:crypto';
import { existsSync } from 'node:fs';
import { rename } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { nodeName, openDecision } from '../../lib/cluster';
import { type ClusterState, Decision } from '../../lib/messages';
import { SystemDisk } from '../../lib/runtime/system/disk';
import { FileStateStore } from '../../services/coordinator/file-state-store';
import { storedDecisionOf } from '../../services/node/node-directory';
import type { Durability } from '../cluster-options';
import { UsageError } from '../context';
import { generateKeys, keyFiles, loadPublicKeys } from '../keys';
import { warn } from '../output';

const FORMAT = 1;
const MARKER = 'cluster.json';

/** What cannot change over a directory's life. */
interface Marker {
  format: number;
  durability: Durability;
  coordinators: number;
}

/** The files of a cluster under `lhstar up`. */
export class ClusterDirectory {
  readonly keys: string;
  readonly state: string;
  readonly logs: string;
  private readonly root: string;
  private readonly nodes: string;
  private readonly marker: Marker;
  private readonly disk = new SystemDisk();

  constructor(path: string, durability: Durability, coordinators: number) {
    this.root = resolve(path);
    this.keys = join(this.root, 'keys');
    this.state = join(this.root, 'state');
    this.logs = join(this.root, 'logs');
    this.nodes = join(this.root, 'nodes');
    this.marker = { format: FORMAT, durability, coordinators };
  }

  /** Locks the directory for the life of this process, and makes it ready. Every refusal comes before any change. */
  async open(): Promise<{ restarted: boolean; publicKeys: KeyObject[] }> {
    if (existsSync(this.root) && !existsSync(`${this.root}/.`)) throw new UsageError(`${this.root} is not a directory`);
    if (!(await this.disk.lock(this.root))) throw new UsageError(`${this.root} is in use by another lhstar process`);
    const found = await this.readMarker();
    if (!found) {
      await this.disk.replace(join(this.root, MARKER), Buffer.from(`${JSON.stringify(this.marker)}\n`));
    } else if (found.durability === 'memory') {
      warn(`the last cluster in ${this.root} kept its records in memory only, so this one starts empty`);
      for (const path of [this.state, this.keys]) await this.disk.remove(path);
    }
    const restarted = (await this.disk.list(this.state)).length > 0 || (await this.storedNodes()).length > 0;
    const { coordinators } = this.marker;
    if (!restarted && !keyFiles(this.keys, coordinators).every((path) => existsSync(path))) {
      await this.disk.remove(this.keys);
      await generateKeys(this.keys, coordinators);
    }
    const publicKeys = loadPublicKeys(this.keys, coordinators);
    for (const path of [this.state, this.logs]) await this.disk.makeDirectory(path);
    return { restarted, publicKeys };
  }

  nodeDirectory(ordinal: number): string {
    return join(this.nodes, nodeName(ordinal));
  }

  /** The ordinals of the nodes that have a directory. */
  async storedNodes(): Promise<number[]> {
    return (await this.disk.list(this.nodes)).flatMap((name) => {
      const ordinal = Number(/\d+$/.exec(name)?.[0]);
      return Number.isInteger(ordinal) && name === nodeName(ordinal) ? [ordinal] : [];
    });
  }

  /** The coordinators' latest state; undefined if there is none that can be read. The coordinators report why. */
  async storedState(publicKeys: KeyObject[]): Promise<ClusterState | undefined> {
    try {
      const { contents } = await new FileStateStore(this.disk, this.state).load();
      return contents && openDecision(Decision.decode(contents), publicKeys);
    } catch {
      return undefined;
    }
  }

  /** The last state that a stopped node has obeyed. Throws if its directory cannot be read or trusted. */
  async nodeState(ordinal: number, publicKeys: KeyObject[]): Promise<ClusterState | undefined> {
    return (await storedDecisionOf(this.disk, this.nodeDirectory(ordinal), nodeName(ordinal), publicKeys))?.state;
  }

  /** Renames first, so that a crash leaves the whole directory or none, never a node with half its files. */
  async removeNode(ordinal: number): Promise<void> {
    if (!existsSync(this.nodeDirectory(ordinal))) return;
    const removed = join(this.nodes, '.removed');
    await this.disk.remove(removed);
    await rename(this.nodeDirectory(ordinal), removed);
    await this.disk.syncDirectory(this.nodes);
    await this.disk.remove(removed);
  }

  /** Undefined for a directory that holds no cluster. */
  private async readMarker(): Promise<Marker | undefined> {
    const path = join(this.root, MARKER);
    const bytes = await this.disk.read(path);
    if (!bytes) {
      const foreign = [this.keys, this.state, this.nodes].find((entry) => existsSync(entry));
      if (foreign) throw new UsageError(`${foreign} exists but ${path} does not; choose another --dir`);
      return undefined;
    }
    const found = parseMarker(bytes, path);
    const { durability, coordinators } = this.marker;
    if (found.durability !== durability) throw this.madeWith(`--durability ${found.durability}`);
    if (found.coordinators !== coordinators && durability === 'disk') {
      throw this.madeWith(`--coordinators ${found.coordinators}`);
    }
    return found;
  }

  private madeWith(flag: string): UsageError {
    return new UsageError(`${this.root} was made with ${flag}; give that again, or choose another --dir`);
  }
}

function parseMarker(bytes: Buffer, path: string): Marker {
  let marker: Marker | undefined;
  try {
    marker = JSON.parse(bytes.toString());
  } catch {
    // Refused below.
  }
  if (marker && marker.format > FORMAT) {
    throw new UsageError(`${path} has the newer format ${marker.format}; this lhstar reads format ${FORMAT}`);
  }
  if (marker?.format !== FORMAT) throw new UsageError(`${path} is damaged, or is not lhstar's`);
  return marker;
}
