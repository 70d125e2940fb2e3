// `lhstar serve`: one process of a cluster, in one *role*. roles.ts builds the role's service, and host.ts runs it.
import { type Command, Option } from 'commander';
import { addClusterOptions, durabilityOption, logLevelOption } from '../cluster-options';
import { parseAddress, parseAddresses, parseDurationMs } from '../parse';
import { addMemoryOption, addSecurityOptions } from '../server-options';

const roles = (): typeof import('./roles') => require('./roles');

export function addServeCommands(program: Command): void {
  const serve = program.command('serve').description('run one process of a cluster');
  const coordinator = addRole(serve, 'coordinator', 'decide splits and recoveries')
    .requiredOption('--id <name>', 'coordinator-N, where N is its place in --coordinators, from 0')
    .option('--state-dir <dir>', 'the store, which all the coordinators share')
    .option('--instance <id>', 'names this process (default: random)')
    .option(
      '--nodes <ids>',
      'the bucket nodes that you start, which must all answer before a new cluster starts',
      (ids) => ids.split(','),
    )
    .option('--supervisor <host:port>', 'instead of --nodes: who starts them', parseAddress)
    .option(
      '--kubernetes <name>',
      'instead of those: keep the state in the ConfigMap NAME-state, and scale the StatefulSet NAME-bucket',
    )
    .option('--kubeconfig <file>', "for --kubernetes (default: the pod's service account)")
    .option('--pause-scaling', 'start and stop no nodes');
  addClusterOptions(coordinator).action((flags) => roles().serveCoordinator(flags));
  addRole(serve, 'gateway', 'serve the public gRPC interface')
    .option('--id <name>', "this gateway's name", 'gateway-0')
    .option('--page-listen <host:port>', 'where to serve the live map (default: nowhere)', parseAddress)
    .addOption(
      new Option('--stop-delay <time>', 'how long to go on serving after SIGTERM, before it finishes its calls')
        .argParser(parseDurationMs)
        .default(0, 'none'),
    )
    .action((flags) => roles().serveGateway(flags));
  addMemoryOption(addRole(serve, 'bucket', 'host data and parity buckets'))
    .requiredOption('--id <name>', "this node's name, the same at every start")
    .addOption(durabilityOption())
    .option('--data-dir <dir>', "this node's own directory, unless its durability is memory")
    .option('--machine <name>', 'buckets of a group avoid sharing one (default: the host name)')
    .option('--zone <name>', 'buckets of a group avoid sharing one')
    .action((flags) => roles().serveBucket(flags));
}

function addRole(serve: Command, name: string, description: string): Command {
  const role = serve
    .command(name)
    .description(description)
    .requiredOption('--listen <host:port>', 'where to serve gRPC; port 0 picks a free one', parseAddress)
    .option('--advertise <host[:port]>', 'where others reach this process (default: --listen)')
    .option(
      '--metrics-listen <host:port>',
      'where to serve /metrics, /livez and /readyz (default: a free port)',
      parseAddress,
    )
    .requiredOption(
      '--coordinators <a,b,c>',
      "every coordinator's address, in the same order everywhere",
      parseAddresses,
    )
    .requiredOption('--keys <dir>', 'from `lhstar keygen`; only a coordinator needs its .key file')
    .addOption(new Option('--shared-memory', 'size the defaults for a memory limit that other processes share'))
    .addOption(logLevelOption());
  return addSecurityOptions(role).option('--insecure', 'listen beyond loopback without TLS, or without tokens');
}
