// A gateway serves stock gRPC clients through a direct client that they share, and the admin calls. It follows the
// coordinators' decisions and stores nothing, so there may be any number of gateways.
export { Gateway, type GatewayOptions } from './gateway';
