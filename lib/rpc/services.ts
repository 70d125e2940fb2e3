// The methods of each service in proto/, as `KeyValueRpc.get` and so on.
export * from '../generated/services';
