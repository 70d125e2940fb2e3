import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { extname, join } from 'node:path';
import { UsageError } from '../context';

/** Where tools/scripts/build-page.js puts what it makes of the sources in browser/. */
const DIRECTORY = join(__dirname, 'browser');

const TYPES = new Map([
  ['.html', 'text/html; charset=utf-8'],
  ['.css', 'text/css; charset=utf-8'],
  ['.js', 'text/javascript; charset=utf-8'],
  ['.svg', 'image/svg+xml'],
]);

export interface Asset {
  type: string;
  body: Buffer;
}

/** By path. They are read once, so no request reaches the file system. */
export function loadAssets(): Map<string, Asset> {
  if (!existsSync(join(DIRECTORY, 'index.html'))) {
    throw new UsageError(`the page's files are not in ${DIRECTORY}; run \`npm run build\``);
  }
  const assets = new Map<string, Asset>();
  for (const name of readdirSync(DIRECTORY)) {
    const type = TYPES.get(extname(name));
    if (type) assets.set(name === 'index.html' ? '/' : `/${name}`, { type, body: readFileSync(join(DIRECTORY, name)) });
  }
  return assets;
}
