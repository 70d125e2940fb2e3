// Points the codecs that ts-proto has generated at lib/wire, which says why.
const { readdirSync, readFileSync, writeFileSync } = require('node:fs');
const { dirname, join, relative } = require('node:path');

const root = join(__dirname, '../../lib');
const directory = join(root, 'generated/lhstar');

const edits = (file) => [
  [/ } from "@bufbuild\/protobuf\/wire"/g, `, NO_BYTES } from "${relative(dirname(file), join(root, 'wire'))}"`],
  [/Buffer\.from\(reader\.bytes\(\)\)/g, 'reader.bytes()'],
  [/longToNumber\(reader\.uint64\(\)\)/g, 'reader.uint64()'],
  [/^function longToNumber\(.*?^}\n/gms, ''],
  [/Buffer\.alloc\(0\)/g, 'NO_BYTES'],
];

const files = readdirSync(directory, { recursive: true }).filter((name) => name.endsWith('.ts'));
for (const file of files.map((name) => join(directory, name))) {
  const tuned = edits(file).reduce((text, [old, put]) => text.replace(old, put), readFileSync(file, 'utf8'));
  if (/@bufbuild|longToNumber|Buffer\.from\(reader/.test(tuned)) throw new Error(`ts-proto has changed: see ${file}`);
  writeFileSync(
    file,
    tuned.includes(', NO_BYTES }') && tuned.split('NO_BYTES').length === 2 ? tuned.replace(', NO_BYTES', '') : tuned,
  );
}
