const project = (displayName, roots, testPathIgnorePatterns = []) => ({
  displayName,
  roots,
  testPathIgnorePatterns,
  testMatch: ['**/*.test.ts'],
  transform: {
    '\\.ts$': ['@swc/jest', { jsc: { target: 'es2022', transform: { useDefineForClassFields: false } } }],
  },
});

module.exports = {
  testTimeout: 120_000,
  projects: [
    project('unit', ['<rootDir>/test'], ['<rootDir>/test/(cluster|package)/']),
    project('cluster', ['<rootDir>/test/cluster'], ['/full-disk.test.ts']),
    { ...project('full-disk', ['<rootDir>/test/cluster']), testMatch: ['**/full-disk.test.ts'] },
    project('package', ['<rootDir>/test/package']),
  ],
};
