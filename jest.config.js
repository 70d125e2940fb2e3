const project = (displayName, roots, testPathIgnorePatterns = []) => ({
  displayName,
  roots,
  testPathIgnorePatterns,
  testMatch: ['**/*.test.ts'],
  transform: {
    '\\.ts$': ['@swc/jest', { jsc: { target: 'es2022', transform: { useDefineForClassFields: false } } }],
  },
});

/** These need more than Node: Debian packages, Go, Python or a cluster. */
const OUTSIDE = '(containers|chart|kubernetes|monitoring|page|examples)';

/** These start each cluster more than once, and would take `make test` past five minutes. */
const RESTARTS = '(power-cut|rolling-restart|lost-store|disk-faults).test.ts';

// In jest's sandbox each use of a global goes through an interceptor, which is slow in hot loops. This is not for every
// project, since a module that declares one of these names then fails to load.
const sandboxInjectedGlobals = ['Array', 'Buffer', 'Map', 'Math', 'Number', 'Object', 'Promise', 'Set', 'Uint8Array'];

module.exports = {
  testTimeout: 120_000,
  projects: [
    {
      ...project(
        'unit',
        ['<rootDir>/test'],
        [
          '<rootDir>/test/(cluster|compatibility|faults|growth|schemes|package|unit/stories)/',
          `<rootDir>/test/${OUTSIDE}/`,
        ],
      ),
      sandboxInjectedGlobals,
    },
    { ...project('stories', ['<rootDir>/test/unit/stories']), sandboxInjectedGlobals },
    project('cluster', ['<rootDir>/test/cluster'], ['/full-disk.test.ts', `/${RESTARTS}`]),
    { ...project('restarts', ['<rootDir>/test/cluster']), testMatch: [`**/@${RESTARTS}`] },
    { ...project('full-disk', ['<rootDir>/test/cluster']), testMatch: ['**/full-disk.test.ts'] },
    project('compatibility', ['<rootDir>/test/compatibility']),
    project('faults', ['<rootDir>/test/faults'], ['/faults/slow-']),
    { ...project('slow-links', ['<rootDir>/test/faults']), testMatch: ['**/slow-*.test.ts'] },
    project('growth', ['<rootDir>/test/growth']),
    project('schemes', ['<rootDir>/test/schemes']),
    project('package', ['<rootDir>/test/package']),
    project('outside', ['<rootDir>/test'], [`<rootDir>/test/(?!${OUTSIDE}/)`]),
  ],
};
