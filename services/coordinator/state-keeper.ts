import type { KeyObject } from 'node:crypto';
import {
  type Certified,
  certify,
  type DecisionListener,
  HangWatch,
  NewerFormatError,
  supersedes,
} from '../../lib/cluster';
import { messageOf } from '../../lib/errors';
import { Decision } from '../../lib/messages';
import type { StateStore } from './state-store';

/** The newest decision that a replica knows, from the store, a peer or a node; and how the store compares. */
export class StateKeeper implements DecisionListener {
  held: Certified | undefined;
  /** 'lost' covers empty, damaged, and older than a decision that was once stored. */
  storeIs: 'unread' | 'current' | 'lost' = 'unread';
  /** Why the store cannot be used at present; empty if it can. */
  storeError = '';
  /** Why the last write failed; empty once a decision has been stored since. */
  writeError = '';
  /** The cluster has been run by a later release, whose state must not be taken for a lost one. */
  fatalError: NewerFormatError | undefined;
  readonly calls = new HangWatch();
  private stored = { revision: '', version: 0 };
  private lastRead: { contents: Uint8Array; found: Certified | undefined } | undefined;

  constructor(
    private readonly store: StateStore,
    private readonly publicKeys: KeyObject[],
    private readonly onChange: (held: Certified) => void,
  ) {}

  get version(): number {
    return this.held?.state.version ?? 0;
  }

  /** A swap from here would be based on the decision that this replica holds. */
  get isInStep(): boolean {
    return this.storeIs === 'lost' || (this.storeIs === 'current' && this.stored.version === this.version);
  }

  offer(decision: Decision): void {
    if (!this.held?.decision.state.equals(decision.state)) this.adopt(this.open(() => decision));
  }

  async sync(): Promise<void> {
    const knownVersion = this.version;
    try {
      const { contents, revision } = await this.calls.track("reading the coordinators' store", this.store.load());
      const found = contents && this.openStored(contents);
      if (this.fatalError !== undefined) throw this.fatalError;
      const version = found?.state.version ?? 0;
      if (found !== undefined && this.held !== undefined && found.state.clusterId !== this.held.state.clusterId) {
        throw new Error('it holds another cluster');
      }
      // A newer decision was stored while this load ran. Its result is stale, and no sign that the store went back.
      if (version < this.stored.version && knownVersion < this.stored.version) return;
      this.stored = { revision, version };
      this.storeIs = found === undefined || version < knownVersion ? 'lost' : 'current';
      this.storeError = '';
      this.adopt(found);
    } catch (error) {
      if (error instanceof NewerFormatError) this.fatalError = error;
      this.storeIs = 'unread';
      this.storeError = `the coordinators' store cannot be used: ${messageOf(error)}`;
    }
  }

  /** What a swap must be based on. Take it together with the state, before any wait. */
  get revision(): string {
    return this.stored.revision;
  }

  /** Returns whether the decision is now the stored one. */
  async commit(revision: string, next: Certified): Promise<boolean> {
    let failed = false;
    const swap = this.store.swap(revision, Decision.encode(next.decision).finish());
    const written = await this.calls.track("writing the coordinators' store", swap).catch((error) => {
      failed = true;
      this.writeError = `the coordinators' store cannot be written: ${messageOf(error)}`;
      return undefined;
    });
    if (written === undefined) {
      await this.sync();
      // The answer may have been lost after the write.
      return failed && this.storeIs === 'current' && this.held?.decision.state.equals(next.decision.state) === true;
    }
    if (next.state.version > this.stored.version) {
      this.stored = { revision: written, version: next.state.version };
      this.storeIs = 'current';
    }
    this.adopt(next);
    return true;
  }

  /** The store is polled, and seldom differs. Checking the signatures is most of the cost. */
  private openStored(contents: Uint8Array): Certified | undefined {
    if (this.lastRead === undefined || Buffer.compare(contents, this.lastRead.contents) !== 0)
      this.lastRead = { contents, found: this.open(() => Decision.decode(contents)) };
    return this.lastRead.found;
  }

  /** Undefined for what is damaged or lacks its proof. */
  private open(decision: () => Decision): Certified | undefined {
    try {
      return certify(decision(), this.publicKeys);
    } catch (error) {
      if (error instanceof NewerFormatError) this.fatalError = error;
      return undefined;
    }
  }

  private adopt(certified: Certified | undefined): void {
    if (certified === undefined || !supersedes(certified.state, this.held?.state)) return;
    this.held = certified;
    this.writeError = '';
    // Somebody has stored this one, perhaps after mending the store.
    if (this.storeIs === 'lost' && certified.state.version > this.stored.version) this.storeIs = 'unread';
    this.onChange(certified);
  }
}
