import { DEFAULT_TABLE } from '../lib/limits';
import type { ClientRuntime } from '../lib/runtime';
import { Admin } from './admin';
import { type CallOptions, Calls, DEFAULT_TIMEOUT_MS } from './calls';
import { throwTyped } from './errors';
import { FallbackPath } from './fallback-path';
import { GatewayPath } from './gateway-path';
import { Gateways } from './gateways';
import { Router } from './router';
import { Table } from './table';

/** `timeoutMs` holds for connecting, and is the default for every call. */
export interface ConnectOptions extends CallOptions {
  /**
   * By default the client talks straight to the buckets, and through the gateway if it can reach none.
   * False keeps it on the gateway, and true keeps it off.
   */
  direct?: boolean | undefined;
}

export class Client {
  readonly admin: Admin;
  private readonly calls: Calls;

  private constructor(
    runtime: ClientRuntime,
    gateways: Gateways,
    direct: boolean | undefined,
    private readonly timeoutMs: number,
    private readonly release: () => void,
  ) {
    this.calls = new Calls(runtime, (calls) => {
      if (direct === undefined) return new FallbackPath(runtime, calls, gateways);
      return direct ? new Router(runtime, calls, gateways) : new GatewayPath(runtime.clock, calls, gateways);
    });
    this.admin = new Admin(gateways, timeoutMs);
  }

  static async open(
    runtime: ClientRuntime,
    endpoints: string[],
    { direct, timeoutMs = DEFAULT_TIMEOUT_MS, signal }: ConnectOptions,
    release: () => void,
  ): Promise<Client> {
    const gateways = new Gateways(runtime.network, endpoints);
    const { nowMs } = await gateways.greet({ timeoutMs, signal }).catch(throwTyped);
    const client = new Client(runtime, gateways, direct, timeoutMs, release);
    client.calls.time.set(nowMs);
    return client;
  }

  /** False while the client's calls go through a gateway. */
  get isDirect(): boolean {
    return this.calls.path.isDirect;
  }

  /** Whether the table exists shows at the first call. */
  table(name = DEFAULT_TABLE): Table {
    return new Table(name || DEFAULT_TABLE, this.calls, this.timeoutMs);
  }

  /** Calls that are still pending fail with CANCELLED. */
  async close(): Promise<void> {
    this.calls.close();
    this.release();
  }
}
