import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import { Channel, type ChannelOptions, credentials, experimental } from '@grpc/grpc-js';
import { MAX_MESSAGE_BYTES } from '../rpc';
import { splitAddress } from './address';
import type { Credentials } from './tls';
import { WINDOW_BYTES } from './wire';

/** The library takes `NAME:7700` for a URI if a scheme has that name, in every client of the process. No host has this one. */
const SCHEME = 'lhstar+socket';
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
export function createChannel(address: string, signal: AbortSignal, silenceMs: number, given?: Credentials): Channel {
  const tls = given?.tlsFor(address);
  const security = tls
    ? credentials.createFromSecureContext(tls.context, {
        checkServerIdentity: (_, certificate) => checkNames(certificate, tls.names),
        // Whatever NODE_TLS_REJECT_UNAUTHORIZED says.
        rejectUnauthorized: true,
      })
    : credentials.createInsecure();
  return new Channel(`${SCHEME}:///${address}`, security, {
    ...(tls && { 'grpc.ssl_target_name_override': tls.names[0] }),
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

/** Nodes are dialled by addresses that change, so a certificate is checked against a name that does not. */
function checkNames(certificate: PeerCertificate, names: string[]): Error | undefined {
  if (names.some((name) => checkServerIdentity(name, certificate) === undefined)) return undefined;
  return new Error(`the certificate is not for ${names.join(' or ')}`);
}
