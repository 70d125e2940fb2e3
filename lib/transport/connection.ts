import { type Channel, connectivityState, Metadata, status } from '@grpc/grpc-js';
import { type LhstarError, unavailable } from '../errors';
import { createChannel } from './channel';
import { createCall } from './private-interfaces';
import { errorOf, MAX_TIMER_MS, PEER_HEADER } from './protocol';
import type { Credentials } from './tls';

export interface Timing {
  /** How long a peer may take to accept a connection, or to answer a ping. */
  silenceMs: number;
  /** A connection with no call for this long is closed. */
  idleMs: number;
}

export type Role = 'client' | 'peer';

export interface CallListener {
  /** Once for each `read`. */
  message(bytes: Buffer): void;
  /** Once, and last. There is no error if the server ended the call with OK. */
  end(error: LhstarError | undefined): void;
}

export interface Call {
  /** One message at a time. `done` is not called if the call ends first. */
  write(bytes: Buffer, done?: () => void): void;
  halfClose(): void;
  read(): void;
  /** Ends the call, and tells the listener at once. */
  fail(error: LhstarError): void;
}

/**
 * One connection to a peer. It never reconnects: once it fails it takes no more calls, and the next call makes
 * a new one. So no call waits out grpc-js's backoff.
 */
export class Connection {
  private readonly channel: Channel;
  private readonly socket = new AbortController();
  private readonly calls = new Set<Call>();
  private readonly connectTimer: NodeJS.Timeout;
  private readonly idleTimer: NodeJS.Timeout;
  private state: 'usable' | 'draining' | 'closed' = 'usable';

  constructor(
    private readonly address: string,
    timing: Timing,
    private readonly credentials: Credentials | undefined,
    private readonly role: Role,
    private readonly onClosed: () => void,
  ) {
    this.channel = createChannel(address, this.socket.signal, timing.silenceMs, credentials);
    this.connectTimer = setTimeout(() => {
      this.close(unavailable(`cannot reach ${address}: no connection after ${timing.silenceMs} ms`));
    }, timing.silenceMs).unref();
    this.idleTimer = setTimeout(() => this.closeIfUnused(), timing.idleMs).unref();
    this.watch(this.channel.getConnectivityState(true));
  }

  get usable(): boolean {
    return this.state === 'usable';
  }

  start(path: string, timeoutMs: number, listener: CallListener): Call {
    const deadline = timeoutMs < MAX_TIMER_MS / 2 ? Date.now() + Math.ceil(timeoutMs) : Number.POSITIVE_INFINITY;
    const metadata = new Metadata();
    if (this.credentials?.token) metadata.set('authorization', `Bearer ${this.credentials.token()}`);
    if (this.role === 'peer' && !this.credentials) metadata.set(PEER_HEADER, '1');
    const inner = createCall(this.channel, path, deadline);
    const end = (error: LhstarError | undefined): void => {
      if (!this.calls.delete(call)) return;
      if (this.state === 'draining') this.closeIfUnused();
      else if (this.usable && this.calls.size === 0) this.idleTimer.refresh();
      listener.end(error);
    };
    const call: Call = {
      write: (bytes, done) => inner.sendMessageWithContext({ callback: done }, bytes),
      halfClose: () => inner.halfClose(),
      read: () => inner.startRead(),
      fail: (error) => {
        if (this.calls.has(call)) inner.cancelWithStatus(status.CANCELLED, error.message);
        end(error);
      },
    };
    this.calls.add(call);
    inner.start(metadata, {
      onReceiveMetadata: () => {},
      onReceiveMessage: (bytes: Buffer) => {
        if (this.calls.has(call)) listener.message(bytes);
      },
      onReceiveStatus: (outcome) => end(outcome.code === status.OK ? undefined : errorOf(outcome, this.address)),
    });
    return call;
  }

  /** Takes no more calls, and gives those under way `graceMs`. */
  retire(graceMs: number): void {
    if (this.usable) this.state = 'draining';
    this.closeIfUnused();
    setTimeout(() => this.close(unavailable(`the connection to ${this.address} is being renewed`)), graceMs).unref();
  }

  close(error: LhstarError): void {
    if (this.state === 'closed') return;
    this.state = 'closed';
    clearTimeout(this.connectTimer);
    clearTimeout(this.idleTimer);
    this.onClosed();
    // Later, since this may run inside one of the channel's own callbacks.
    setImmediate(() => {
      this.channel.close();
      this.socket.abort();
    });
    for (const call of this.calls) call.fail(error);
  }

  private closeIfUnused(): void {
    if (this.calls.size === 0) this.close(unavailable(`the connection to ${this.address} is closed`));
  }

  private watch(previous: connectivityState): void {
    this.channel.watchConnectivityState(previous, Number.POSITIVE_INFINITY, () => {
      if (!this.usable) return;
      const current = this.channel.getConnectivityState(false);
      if (current === connectivityState.READY) clearTimeout(this.connectTimer);
      if (current === connectivityState.TRANSIENT_FAILURE || previous === connectivityState.READY) {
        // Calls under way end by themselves, with the cause; after a GOAWAY they may still succeed.
        this.state = 'draining';
        this.closeIfUnused();
      } else {
        this.watch(current);
      }
    });
  }
}
