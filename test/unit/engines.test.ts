// The journal and the backups use zlib.crc32, which came with Node 20.15 and 22.2, and never to 21.
import { satisfies } from 'semver';

test.each([
  ['package.json', require('../../package.json')],
  ['package-lock.json', require('../../package-lock.json').packages['']],
])('%s admits only the versions of Node that have zlib.crc32', (_file, { engines }) => {
  const versions = ['18.20.8', '20.14.0', '20.15.0', '20.20.2', '21.7.3', '22.0.0', '22.1.0', '22.2.0', '24.0.0'];
  expect(versions.filter((it) => satisfies(it, engines.node))).toEqual(['20.15.0', '20.20.2', '22.2.0', '24.0.0']);
});
