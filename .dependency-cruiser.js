// Imports point one way: cli → services → client → lib.
const forbid = (name, from, to) => ({ name, severity: 'error', from, to });

module.exports = {
  forbidden: [
    forbid('no-cycles', {}, { circular: true }),
    forbid('lib-is-the-bottom', { path: '^lib/' }, { path: '^(client|services|cli)/' }),
    forbid('client-uses-lib-only', { path: '^client/' }, { path: '^(services|cli)/' }),
    forbid('services-do-not-use-the-cli', { path: '^services/' }, { path: '^cli/' }),
    forbid('shipped-code-stands-alone', { path: '^(lib|client|services|cli)/' }, { path: '^(test|tools)/' }),
    forbid(
      'services-meet-at-their-index',
      { path: '^services/([^/]+)/' },
      { path: '^services/', pathNot: ['^services/$1/', '^services/[^/]+/index\\.ts$'] },
    ),
    forbid(
      'schemes-are-reached-through-the-registry',
      { path: '^(lib|client|services|cli)/', pathNot: '^lib/schemes/' },
      { path: '^lib/schemes/[^/]+/' },
    ),
    forbid(
      'schemes-do-not-know-each-other',
      { path: '^lib/schemes/([^/]+)/' },
      { path: '^lib/schemes/', pathNot: '^lib/schemes/$1/' },
    ),
    // Clients load the registry and the options that it imports. The rest is required when a server first needs it.
    forbid(
      'the-registry-imports-options-only',
      { path: '^lib/schemes/index\\.ts$' },
      { path: '^lib/schemes/', pathNot: '/options\\.ts$', dependencyTypesNot: ['require'] },
    ),
    forbid(
      'clients-load-no-server-code',
      { path: '^(client/|lib/(cluster|key-ranges)/|lib/schemes/[^/]+/options\\.ts$)' },
      { path: '^lib/(engine|filter|planning|hash-tables|status|schemes/[^/]+/)' },
    ),
    // What runs in the simulator reaches the machine through the Runtime interface alone.
    forbid(
      'io-goes-through-the-runtime',
      { path: '^(services|lib)/', pathNot: '^lib/(runtime/system|transport)/' },
      { path: '^(fs|net|http|http2|timers|child_process|os)(/|$)|@grpc/|^lib/(runtime/system|transport)/' },
    ),
  ],
  options: { doNotFollow: { path: 'node_modules' }, tsPreCompilationDeps: true, exclude: '^lib/generated/' },
};
