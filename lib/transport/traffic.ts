// Tells a slow link from a silent peer. A message shows only when all of it has come, and a ping waits behind megabytes
// of others, so both ends of a connection go by its socket instead.
//
// A peer is *heard* when any byte comes from it, or leaves a full send buffer. A link is *moving* when that is more than
// the keepalive's pings. A sender cannot see how far its bytes have got, so the server sends *receipts* while they arrive.
import type { ServerHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { unwrittenBytesOf } from './private-interfaces';

export const LOOK_MS = 250;
/** Less than a look, so that each look finds one. */
const RECEIPT_MS = 200;
/** The answers to receipts wait behind the upload. This many cover a minute of it. */
export const MAX_UNANSWERED_PINGS = 300;

const BULK_BYTES = 4096;
/** Each side sends one ping in this time at most, so a third sign is something else. */
const THREE_SIGNS_MS = 1500;

export class TrafficMeter {
  /** Time is counted in looks, so that a pause of this process is not blamed on the peer. */
  private nowMs = 0;
  private movedMs = Number.NEGATIVE_INFINITY;
  private lastSignsMs = [Number.NEGATIVE_INFINITY, Number.NEGATIVE_INFINITY];
  private readBytes = 0;
  private unwrittenBytes = 0;

  /** `socket` is the one beneath TLS. */
  constructor(private readonly socket: Socket) {}

  /** For an owner that looks every `LOOK_MS`. */
  get stillMs(): number {
    return this.nowMs - this.movedMs;
  }

  /** Returns whether the peer has been heard since the last look. */
  look(): boolean {
    // The earliest that a sign may have come, so that no silence looks shorter than it is.
    const signMs = this.nowMs;
    this.nowMs += LOOK_MS;
    const [readBytes, unwrittenBytes] = [this.socket.bytesRead, unwrittenBytesOf(this.socket)];
    // Node does not read from an HTTP/2 connection while a write is waiting, so then this is the only sign.
    const hasWritten = this.unwrittenBytes > 0 && unwrittenBytes !== this.unwrittenBytes;
    const newBytes = readBytes - this.readBytes;
    [this.readBytes, this.unwrittenBytes] = [readBytes, unwrittenBytes];
    if (newBytes === 0 && !hasWritten) return false;
    const [secondLastMs, lastMs] = this.lastSignsMs;
    if (hasWritten || newBytes >= BULK_BYTES || signMs - secondLastMs <= THREE_SIGNS_MS) this.movedMs = signMs;
    this.lastSignsMs = [lastMs, signMs];
    return true;
  }
}

/** A receipt is a ping, which every HTTP/2 client takes and no application sees. */
export class Receipts {
  private timer: NodeJS.Timeout | undefined;
  private readonly busyCalls = new Set<object>();

  constructor(private readonly session: ServerHttp2Session) {}

  sendSoon(): void {
    this.timer ??= setTimeout(() => this.send(), RECEIPT_MS).unref();
  }

  /** For a call whose handler takes longer than its client would wait in silence. */
  keepSendingFor(call: object): void {
    this.busyCalls.add(call);
    this.sendSoon();
  }

  stopSendingFor(call: object): void {
    this.busyCalls.delete(call);
  }

  private send(): void {
    this.timer = undefined;
    if (this.session.destroyed) return;
    this.session.ping(() => {});
    if (this.busyCalls.size > 0) this.sendSoon();
  }
}
