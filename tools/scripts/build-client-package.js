// Packs lhstar-client, the client without the servers and the command line, into the directory given (by default this one).
// It has the compiled files that client/index.ts reaches, and depends on the packages that those name. Build first.
const { execFileSync } = require('node:child_process');
const { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } = require('node:fs');
const { isBuiltin } = require('node:module');
const { tmpdir } = require('node:os');
const { dirname, join, resolve } = require('node:path');
const { preProcessFile } = require('typescript');

const ROOT = join(__dirname, '..', '..');
const manifest = require('../../package.json');

/** The registry requires a scheme's own module only for a server. Clients need just the scheme's options. */
const FOR_SERVERS = /^dist\/lib\/schemes\/[^/]+\/index\.js$/;

const files = new Set();
/** The declarations name Buffer and AbortSignal with no import. */
const packages = new Set(['@types/node']);

function gather(file, extension) {
  if (files.has(file) || FOR_SERVERS.test(file)) return;
  files.add(file);
  for (const { fileName } of preProcessFile(readFileSync(join(ROOT, file), 'utf8'), true, true).importedFiles) {
    if (fileName.startsWith('.')) gather(locate(join(dirname(file), fileName), extension), extension);
    else if (!isBuiltin(fileName)) packages.add(/^(@[^/]+\/)?[^/]+/.exec(fileName)[0]);
  }
}

function locate(path, extension) {
  return existsSync(join(ROOT, path + extension)) ? path + extension : join(path, `index${extension}`);
}

function clientManifest() {
  const { version, license, engines, main, types, exports, dependencies } = manifest;
  const undeclared = [...packages].filter((name) => dependencies[name] === undefined);
  if (undeclared.length > 0)
    throw new Error(`the client uses ${undeclared.join(', ')}, which lhstar does not depend on`);
  return {
    name: 'lhstar-client',
    description: 'The client of lhstar, an in-memory key-value store',
    ...{ version, license, engines, main, types, exports },
    dependencies: Object.fromEntries([...packages].sort().map((name) => [name, dependencies[name]])),
  };
}

gather(manifest.main, '.js');
gather(manifest.types, '.d.ts');
const staging = mkdtempSync(join(tmpdir(), 'lhstar-client-'));
try {
  for (const file of [...files, 'LICENSE']) cpSync(join(ROOT, file), join(staging, file));
  writeFileSync(join(staging, 'package.json'), `${JSON.stringify(clientManifest(), null, 2)}\n`);
  const destination = resolve(process.argv[2] ?? '.');
  execFileSync('npm', ['pack', '--silent', '--pack-destination', destination], { cwd: staging, stdio: 'inherit' });
} finally {
  rmSync(staging, { recursive: true });
}
