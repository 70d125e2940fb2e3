import { Channel, type ChannelOptions, credentials, experimental } from '@grpc/grpc-js';
import { MAX_MESSAGE_BYTES } from '../rpc';
import { splitAddress } from './address';
import { WINDOW_BYTES } from './wire';

const SCHEME = 'lhstar';
const SOCKET_OPTION = 'lhstar.socket';

/**
 * Hands the library one address, which it passes to net.connect as it is. Node then looks the name up for
 * each connection, where the library would keep a moved pod's address for 30 s; and the address carries a
 * signal, which is the only way to end an attempt to connect.
 */
class SocketResolver implements experimental.Resolver {
  private wanted = true;

  constructor(
    _target: experimental.GrpcUri,
    private readonly listener: experimental.ResolverListener,
    private readonly options: ChannelOptions,
  ) {}

  static getDefaultAuthority(target: experimental.GrpcUri): string {
    return target.path;
  }

  updateResolution(): void {
    process.nextTick(() => {
      if (!this.wanted) return;
      this.wanted = false;
      this.listener(experimental.statusOrFromValue([{ addresses: [this.options[SOCKET_OPTION]] }]), {}, null, '');
    });
  }

  destroy(): void {
    this.wanted = false;
  }
}

experimental.registerResolver(SCHEME, SocketResolver);

/** A channel with a socket of its own, which `signal` destroys. */
export function createChannel(address: string, signal: AbortSignal, silenceMs: number): Channel {
  return new Channel(`${SCHEME}:///${address}`, credentials.createInsecure(), {
    [SOCKET_OPTION]: { ...splitAddress(address), signal },
    'grpc.use_local_subchannel_pool': 1,
    'grpc.enable_http_proxy': 0,
    'grpc.enable_channelz': 0,
    // Only the caller knows whether a request may be sent twice.
    'grpc.enable_retries': 0,
    'grpc.max_receive_message_length': MAX_MESSAGE_BYTES,
    'grpc-node.flow_control_window': WINDOW_BYTES,
    'grpc.keepalive_time_ms': Math.ceil(silenceMs / 2),
    'grpc.keepalive_timeout_ms': silenceMs,
  });
}
