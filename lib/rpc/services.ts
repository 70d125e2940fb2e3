import { DataBucketDefinition, ParityBucketDefinition } from '../generated/lhstar/internal/v1/bucket';
import { CoordinatorDefinition, NodeDefinition, SupervisorDefinition } from '../generated/lhstar/internal/v1/control';
import { ParityFileDefinition, PrimaryFileDefinition } from '../generated/lhstar/internal/v1/record_groups';
import { TreeNodeDefinition } from '../generated/lhstar/internal/v1/tree';
import { AdminDefinition } from '../generated/lhstar/v1/admin';
import { DirectDefinition, DirectoryDefinition } from '../generated/lhstar/v1/direct';
import { KeyValueDefinition } from '../generated/lhstar/v1/key_value';

type WithPaths<Methods> = { [Name in keyof Methods]: Methods[Name] & { path: string } };

function methodsOf<Methods extends Record<string, { name: string }>>(service: {
  fullName: string;
  methods: Methods;
}): WithPaths<Methods> {
  const methods = Object.entries(service.methods).map(([key, method]) => [
    key,
    { ...method, path: `/${service.fullName}/${method.name}` },
  ]);
  return Object.fromEntries(methods);
}

export const KeyValueRpc = methodsOf(KeyValueDefinition);
export const AdminRpc = methodsOf(AdminDefinition);
export const DirectoryRpc = methodsOf(DirectoryDefinition);
export const DirectRpc = methodsOf(DirectDefinition);
export const DataBucketRpc = methodsOf(DataBucketDefinition);
export const ParityBucketRpc = methodsOf(ParityBucketDefinition);
export const ParityFileRpc = methodsOf(ParityFileDefinition);
export const PrimaryFileRpc = methodsOf(PrimaryFileDefinition);
export const TreeNodeRpc = methodsOf(TreeNodeDefinition);
export const CoordinatorRpc = methodsOf(CoordinatorDefinition);
export const NodeRpc = methodsOf(NodeDefinition);
export const SupervisorRpc = methodsOf(SupervisorDefinition);
