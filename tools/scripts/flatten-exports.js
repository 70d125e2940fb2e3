// tsc compiles each re-export into a getter, and V8 cannot inline one that all names of a module share. That is a call for
// every use of a name from an index file, and a tenth of the simulator's time. No export is ever reassigned and no
// imports form a cycle, so plain copies do as well.
const { appendFileSync, readdirSync, readFileSync } = require('node:fs');
const { join } = require('node:path');

const FLATTENING = 'module.exports = { __esModule: true, ...exports };\n';

for (const folder of ['lib', 'services'].map((name) => join(__dirname, '../../dist', name))) {
  for (const name of readdirSync(folder, { recursive: true }).filter((it) => it.endsWith('.js'))) {
    const text = readFileSync(join(folder, name), 'utf8');
    if (/__exportStar|enumerable: true, get:/.test(text) && !text.endsWith(FLATTENING)) {
      appendFileSync(join(folder, name), FLATTENING);
    }
  }
}
