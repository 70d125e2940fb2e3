// The compiled declarations, so that no server code is compiled for the browser.
export type {
  BucketStatus,
  ClusterEvent,
  GetStatusResponse as Status,
  NodeStatus,
  TableStatus,
} from '../../../dist/lib/generated/messages.js';
