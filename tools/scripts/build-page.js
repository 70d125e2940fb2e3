// Compiles the live map's browser code, and puts its other files beside it. Run after tsc, whose types it imports.
const { spawnSync } = require('node:child_process');
const { copyFileSync, readdirSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { SCHEMES, schemeOptions } = require('../../dist/lib/schemes');

const SOURCE = join(__dirname, '..', '..', 'cli', 'page', 'browser');
const TARGET = join(__dirname, '..', '..', 'dist', 'cli', 'page', 'browser');

const tsc = spawnSync(process.execPath, [require.resolve('typescript/bin/tsc'), '-p', SOURCE], { stdio: 'inherit' });
if (tsc.status !== 0) process.exit(1);
for (const name of readdirSync(SOURCE)) {
  if (/\.(html|css|svg)$/.test(name)) copyFileSync(join(SOURCE, name), join(TARGET, name));
}

// The browser cannot load the registry, so it gets the plain values of each scheme's options. JSON leaves out
// functions.
const traits = Object.fromEntries(SCHEMES.map((name) => [name, schemeOptions(name)]));
writeFileSync(join(TARGET, 'scheme-traits.js'), `export const TRAITS = ${JSON.stringify(traits)};\n`);
