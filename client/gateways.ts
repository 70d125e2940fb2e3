import { LONGEST_CALL_MS } from '../lib/cluster';
import { messageOf, unavailable } from '../lib/errors';
import type { LocateRequest, LocateResponse } from '../lib/messages';
import type { CallOptions, Method, Network } from '../lib/rpc';
import { DirectoryRpc } from '../lib/rpc/services';
import { invalidInput } from './errors';
import { isTransient } from './retry';
import type { MapSource } from './router/table-view';

const LOCATE_TIMEOUT_MS = 2000;

/** The endpoints that a client was given. It stays with one until that fails. */
export class Gateways implements MapSource {
  private position = 0;
  private fallbacks = 0;

  constructor(
    private readonly network: Network,
    private readonly endpoints: string[],
  ) {
    const wrong = endpoints.findIndex((it) => typeof it !== 'string' || !isAddress(it));
    if (endpoints.length === 0 || wrong !== -1) {
      throw invalidInput(`an endpoint is HOST:PORT, not ${JSON.stringify(endpoints[wrong] ?? '')}`);
    }
  }

  /** Of the link to the gateway in use. */
  get stillMs(): number {
    return this.network.stillMs(this.endpoints[this.position]);
  }

  /** Tries each endpoint once. */
  async greet(options: CallOptions): Promise<LocateResponse> {
    const request = { table: '', knownVersion: 0, unreachableAddress: '', clusterId: '' };
    const share = { ...options, timeoutMs: options.timeoutMs / this.endpoints.length };
    for (let left = this.endpoints.length - 1; ; left--) {
      try {
        return await this.call(DirectoryRpc.locate, request, share);
      } catch (error) {
        if (!isTransient(error)) throw error;
        if (left === 0) throw unavailable(`cannot reach the cluster: ${messageOf(error)}`);
      }
    }
  }

  async call<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
    options: CallOptions,
  ): Promise<Response> {
    const { position } = this;
    try {
      return await this.network.call(this.endpoints[position], method, request, options);
    } catch (error) {
      this.failed(position, error);
      throw error;
    }
  }

  async *iterate<Request, Response>(
    method: Method<Request, Response>,
    request: Request,
    options: CallOptions,
  ): AsyncGenerator<Response> {
    const { position } = this;
    try {
      yield* this.network.iterate(this.endpoints[position], method, request, options);
    } catch (error) {
      this.failed(position, error);
      throw error;
    }
  }

  /** Nodes have the map too, so a direct client outlives its gateways. */
  async locate(request: LocateRequest, nodes: string[]): Promise<LocateResponse> {
    const options = { timeoutMs: LOCATE_TIMEOUT_MS, longestMs: LONGEST_CALL_MS };
    try {
      return await this.call(DirectoryRpc.locate, request, options);
    } catch (error) {
      if (!isTransient(error) || nodes.length === 0) throw error;
      return this.network.call(nodes[this.fallbacks++ % nodes.length], DirectoryRpc.locate, request, options);
    }
  }

  private failed(position: number, error: unknown): void {
    if (isTransient(error)) this.position = (position + 1) % this.endpoints.length;
  }
}

function isAddress(endpoint: string): boolean {
  const port = Number(/^(?:\[[\da-fA-F:.]+\]|[\w.-]+):(\d{1,5})$/.exec(endpoint)?.[1]);
  return port > 0 && port < 65536;
}
