// The services by which clients and other buckets reach a node's data buckets. The buckets are lib/engine's.
export { dataBucketRoutes } from './routes';
export { ClientSessions } from './sessions';
