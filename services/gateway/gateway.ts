import type { KeyObject } from 'node:crypto';
import { loadSchemes } from '../../lib/cluster';
import { loadHashing } from '../../lib/hash';
import { type Route, routesOf } from '../../lib/rpc';
import { DirectoryRpc } from '../../lib/rpc/services';
import { type ProcessAddress, type Runtime, randomId, type Service } from '../../lib/runtime';
import { Scope } from '../../lib/runtime/scope';
import { AdminService } from './admin';
import { ClusterView } from './cluster-view';
import { KeyValueService } from './key-value';

export interface GatewayOptions {
  id: string;
  coordinators: string[];
  publicKeys: KeyObject[];
  /** What the batches that are running may hold together. */
  bytesInFlight?: number;
  /** For new tables. The simulator's are small. */
  pageBytes?: number;
}

export class Gateway implements Service {
  readonly routes: Route[];
  private readonly scope: Scope;
  private readonly view: ClusterView;
  private readonly keyValue: KeyValueService;
  private readonly admin: AdminService;

  constructor(
    private readonly runtime: Runtime,
    private readonly options: GatewayOptions,
  ) {
    this.scope = new Scope(runtime.clock, 'the gateway is stopping');
    this.view = new ClusterView(runtime, this.scope, options.coordinators, options.publicKeys);
    this.keyValue = new KeyValueService(runtime, this.view, options.bytesInFlight);
    this.admin = new AdminService(runtime, this.scope, this.view, options.pageBytes);
    this.routes = [
      ...this.keyValue.routes,
      ...this.admin.routes,
      ...routesOf(DirectoryRpc, { locate: (request) => this.view.locate(request) }),
    ];
    void loadHashing();
    // Now, so that no request waits for their code.
    loadSchemes();
  }

  async start(where: ProcessAddress): Promise<void> {
    await loadHashing();
    this.admin.process = { ...where, id: this.options.id, instance: randomId(this.runtime.random), dataDir: '' };
    this.view.start(this.admin.process);
  }

  whyNotReady(): string | undefined {
    return this.view.held === undefined ? 'waiting for the coordinators' : undefined;
  }

  async stop(): Promise<void> {
    this.scope.close();
    this.keyValue.close();
  }
}
