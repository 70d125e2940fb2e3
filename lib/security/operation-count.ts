// An empty operation is two bytes on the wire and hundreds in memory, so they are counted before they are decoded.
import { BinaryReader, WireType } from '@bufbuild/protobuf/wire';
import { invalidArgument } from '../errors';
import { MAX_BATCH_OPERATIONS } from '../limits';
import type { Route } from '../rpc';
import { DirectRpc, KeyValueRpc } from '../rpc/services';

const BATCHES_FIELD = 1;
/** In both BatchRequest and BucketBatch. */
const OPERATIONS_FIELD = 2;

const countOperations = (bytes: Uint8Array): number => sumOver(bytes, OPERATIONS_FIELD, () => 1);

const COUNTERS = new Map<string, (bytes: Uint8Array) => number>([
  [KeyValueRpc.batch.path, countOperations],
  [DirectRpc.execute.path, (bytes) => sumOver(bytes, BATCHES_FIELD, (batch) => Math.max(1, countOperations(batch)))],
]);

export function withOperationLimit(route: Route): Route {
  const count = COUNTERS.get(route.method.path);
  if (count === undefined) return route;
  const { requestType } = route.method;
  const decode = (bytes: Uint8Array): unknown => {
    if (bytes.length > 2 * MAX_BATCH_OPERATIONS && count(bytes) > MAX_BATCH_OPERATIONS) {
      throw invalidArgument(`the batch has too many operations; the limit is ${MAX_BATCH_OPERATIONS}`);
    }
    return requestType.decode(bytes);
  };
  return { ...route, method: { ...route.method, requestType: { ...requestType, decode } } };
}

/** Stops once the sum is past the limit. */
function sumOver(bytes: Uint8Array, field: number, weigh: (element: Uint8Array) => number): number {
  const reader = new BinaryReader(bytes);
  let sum = 0;
  while (reader.pos < reader.len && sum <= MAX_BATCH_OPERATIONS) {
    const [number, type] = reader.tag();
    if (number === field && type === WireType.LengthDelimited) sum += weigh(reader.bytes());
    else reader.skip(type);
  }
  return sum;
}
