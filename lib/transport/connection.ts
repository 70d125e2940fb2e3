import type { Socket } from 'node:net';
import { type Channel, connectivityState, Metadata, status } from '@grpc/grpc-js';
import { type LhstarError, unavailable } from '../errors';
import type { CallOptions } from '../rpc';
import { createChannel } from './channel';
import { createCall } from './private-interfaces';
import {
  errorOf,
  LONGEST_HEADER,
  MAX_TIMER_MS,
  noAnswerInTime,
  PEER_HEADER,
  TIMEOUT_HEADER,
  timeoutText,
} from './protocol';
import type { Credentials } from './tls';
import { LOOK_MS, TrafficMeter } from './traffic';

export interface Timing {
  /** How long a peer may take to accept a connection, or to give any sign after a ping. */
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
  private traffic: TrafficMeter | undefined;
  private unheardMs = 0;

  constructor(
    private readonly address: string,
    private readonly timing: Timing,
    private readonly credentials: Credentials | undefined,
    private readonly role: Role,
    private readonly onClosed: () => void,
  ) {
    const connected = (socket: Socket): void => {
      this.traffic = new TrafficMeter(socket);
    };
    this.channel = createChannel(address, { signal: this.socket.signal, connected }, this.pingMs, credentials);
    this.connectTimer = setTimeout(() => {
      this.close(unavailable(`cannot reach ${address}: no connection after ${timing.silenceMs} ms`));
    }, timing.silenceMs).unref();
    this.idleTimer = setTimeout(() => this.closeIfUnused(), timing.idleMs).unref();
    this.watch(this.channel.getConnectivityState(true));
  }

  get usable(): boolean {
    return this.state === 'usable';
  }

  get stillMs(): number {
    return this.traffic?.stillMs ?? Number.POSITIVE_INFINITY;
  }

  start(path: string, { timeoutMs, longestMs = timeoutMs }: CallOptions, listener: CallListener): Call {
    const hasTimeout = timeoutMs < MAX_TIMER_MS / 2;
    const allowsSlowLink = hasTimeout && longestMs > timeoutMs;
    const deadline = hasTimeout && !allowsSlowLink ? Date.now() + Math.ceil(timeoutMs) : Number.POSITIVE_INFINITY;
    const metadata = new Metadata();
    if (allowsSlowLink) {
      metadata.set(TIMEOUT_HEADER, timeoutText(timeoutMs));
      metadata.set(LONGEST_HEADER, timeoutText(longestMs));
    }
    if (this.credentials?.token) metadata.set('authorization', `Bearer ${this.credentials.token()}`);
    if (this.role === 'peer' && !this.credentials) metadata.set(PEER_HEADER, '1');
    const inner = createCall(this.channel, path, deadline);
    const end = (error: LhstarError | undefined): void => {
      if (!this.calls.delete(call)) return;
      stopWaiting?.();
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
    const stopWaiting = allowsSlowLink ? this.waitWhileMoving(call, timeoutMs, longestMs) : undefined;
    inner.start(metadata, {
      onReceiveMetadata: () => {},
      onReceiveMessage: (bytes: Buffer) => {
        if (this.calls.has(call)) listener.message(bytes);
      },
      onReceiveStatus: (outcome) => end(outcome.code === status.OK ? undefined : errorOf(outcome, this.address)),
    });
    return call;
  }

  /** Call every `LOOK_MS`. Closes the connection if its peer has fallen silent. */
  look(): void {
    const { pingMs } = this;
    if (this.traffic?.look() !== false) this.unheardMs = 0;
    // With no call there is no ping, and so no reason for the peer to speak.
    else if (this.calls.size > 0 || this.unheardMs > pingMs) this.unheardMs += LOOK_MS;
    else this.unheardMs = Math.min(this.unheardMs + LOOK_MS, pingMs);
    if (this.unheardMs < pingMs + this.timing.silenceMs) return;
    this.close(unavailable(`cannot reach ${this.address}: the connection was lost`));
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

  private get pingMs(): number {
    return this.timing.silenceMs / 2;
  }

  /** The server keeps the handler's time, so only the link is watched here. Returns what ends the watch. */
  private waitWhileMoving(call: Call, timeoutMs: number, longestMs: number): () => void {
    const latestMs = performance.now() + longestMs;
    const check = (): void => {
      const leftMs = Math.min(timeoutMs - this.stillMs, latestMs - performance.now());
      if (leftMs > 0) timer = setTimeout(check, leftMs);
      else call.fail(noAnswerInTime(this.address));
    };
    let timer = setTimeout(check, timeoutMs);
    return () => clearTimeout(timer);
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
