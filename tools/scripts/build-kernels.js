// Compiles the SIMD kernels into a TypeScript module, so that the package needs no .wasm file at run time.
const { mkdirSync, readFileSync, writeFileSync } = require('node:fs');
const { dirname, join } = require('node:path');
const loadWabt = require('wabt');

const SOURCE = 'lib/coding/kernels.wat';
const OUTPUT = 'lib/generated/kernels-wasm.ts';
const root = join(__dirname, '..', '..');

async function main() {
  const wabt = await loadWabt();
  const kernels = wabt.parseWat(SOURCE, readFileSync(join(root, SOURCE), 'utf8'), { simd: true });
  kernels.validate();
  const base64 = Buffer.from(kernels.toBinary({}).buffer).toString('base64');
  mkdirSync(dirname(join(root, OUTPUT)), { recursive: true });
  writeFileSync(
    join(root, OUTPUT),
    `// Generated from ${SOURCE} by tools/scripts/build-kernels.js. Do not edit.\n` +
      `export const KERNELS_WASM_BASE64: string = '${base64}';\n`,
  );
}

main().catch((error) => {
  console.error(`cannot build ${OUTPUT}: ${error.message}`);
  process.exitCode = 1;
});
