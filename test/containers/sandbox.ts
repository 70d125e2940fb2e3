import { randomUUID } from 'node:crypto';
import { GenericContainer, getContainerRuntimeClient, ImageName, Network, Wait } from 'testcontainers';

// The reaper is an image that would have to be pulled. A sandbox removes what it made.
process.env.TESTCONTAINERS_RYUK_DISABLED = 'true';

const LABEL = 'lhstar.test.sandbox';

/** Confined like a pod at the `restricted` level, with a read-only root. The user is the image's. */
class ConfinedContainer extends GenericContainer {
  constructor(image) {
    super(image);
    Object.assign(this.hostConfig, {
      ReadonlyRootfs: true,
      CapDrop: ['ALL'],
      SecurityOpt: ['no-new-privileges'],
      Memory: 512 * 2 ** 20,
      // The engine would ask the machine's name servers for a container that has gone.
      Dns: ['127.0.0.1'],
    });
  }
}

/** Containers of the image under test, with a network and volumes of their own. */
export class Sandbox {
  private readonly id = randomUUID();
  private readonly volumes = new Set<string>();
  private readonly output: string[] = [];

  private constructor(
    private readonly image,
    private readonly engine,
    private readonly network,
  ) {}

  static async open() {
    const image = process.env.LHSTAR_IMAGE;
    if (!image) throw new Error('set LHSTAR_IMAGE, or run `make test-containers`, which builds it');
    const client = await getContainerRuntimeClient();
    if (!(await client.image.exists(ImageName.fromString(image)))) throw new Error(`the engine has no image ${image}`);
    return new Sandbox(image, client.container.dockerode, await new Network().start());
  }

  /** `name` is its host name. `volume` is at /data, and `secrets` is another volume, read-only at /secrets. */
  container(name, { volume, secrets }: { volume?: string; secrets?: string } = {}) {
    const mounts = [];
    if (volume) mounts.push({ source: this.volume(volume), target: '/data', mode: 'rw' });
    if (secrets) mounts.push({ source: this.volume(secrets), target: '/secrets', mode: 'ro' });
    return new ConfinedContainer(this.image)
      .withLabels({ [LABEL]: this.id })
      .withNetwork(this.network)
      .withNetworkAliases(name)
      .withHostname(name)
      .withBindMounts(mounts)
      .withWaitStrategy(Wait.forAll([]))
      .withLogConsumer((stream) => stream.on('data', (text) => this.output.push(`${name}: ${String(text).trim()}`)));
  }

  /** A container that does nothing, to run commands in. */
  idle(name, mounts = {}) {
    return this.container(name, mounts).withEntrypoint(['sleep', 'infinity']);
  }

  /** Sends a signal to a container's first process, and gives its exit code. */
  async end(container, signal) {
    await this.engine.getContainer(container.getId()).kill({ signal });
    return this.exitCode(container);
  }

  async exitCode(container) {
    return (await this.engine.getContainer(container.getId()).wait()).StatusCode;
  }

  logs = () => this.output.slice(-100).join('\n');

  async close() {
    const containers = await this.engine.listContainers({ all: true, filters: { label: [`${LABEL}=${this.id}`] } });
    await Promise.all(containers.map(({ Id }) => this.engine.getContainer(Id).remove({ force: true })));
    await Promise.all([...this.volumes].map((name) => this.engine.getVolume(name).remove({ force: true })));
    await this.network.stop();
  }

  private volume(name) {
    const unique = `lhstar-${this.id}-${name}`;
    this.volumes.add(unique);
    return unique;
  }
}

/** Runs a shell command in a container, and gives its standard output. Throws if it fails. */
export async function shell(container, command) {
  const { exitCode, stdout, stderr } = await container.exec(['sh', '-ec', command]);
  if (exitCode !== 0) throw new Error(`${command} exited with ${exitCode}: ${stderr}`);
  return stdout.trim();
}
