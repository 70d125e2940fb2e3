// Other people's clients rest on these numbers, so a change that fails here breaks the protocol.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { adjustImage, bucketCount, bucketOf, fileStateOf, levelOf, offspring, parentOf } from '../../../lib/addressing';
import { loadHashing, placementHash } from '../../../lib/hash';
import vectors from './vectors.json';

const PAGE = readFileSync(join(__dirname, '..', '..', '..', 'docs', 'direct-protocol.md'), 'utf8');

beforeAll(loadHashing);

const KINDS = [
  {
    heading: 'Hashes',
    rows: vectors.hashes,
    compute: ({ keyHex, seed }) => ({ keyHex, seed, hash: placementHash(Buffer.from(keyHex, 'hex'), seed) }),
    cells: ({ keyHex, seed, hash }) => [`\`${keyHex}\``, seed, hash],
  },
  {
    heading: 'Addresses',
    rows: vectors.addresses,
    compute({ initial, hash, buckets }) {
      const bucket = bucketOf(hash, fileStateOf(buckets, initial));
      return { initial, hash, buckets, bucket, level: levelOf(bucket, fileStateOf(buckets, initial)) };
    },
    cells: ({ initial, hash, buckets, bucket, level }) => [initial, hash, buckets, bucket, level],
  },
  {
    heading: 'Adjustments',
    rows: vectors.adjustments,
    compute({ initial, buckets, bucket, level }) {
      return {
        initial,
        buckets,
        bucket,
        level,
        adjusted: bucketCount(adjustImage(fileStateOf(buckets, initial), bucket, level)),
      };
    },
    cells: ({ initial, buckets, bucket, level, adjusted }) => [initial, buckets, bucket, level, adjusted],
  },
  {
    heading: 'Parents',
    rows: vectors.parents,
    compute: ({ initial, bucket }) => ({ initial, bucket, parent: parentOf(bucket, initial) }),
    cells: ({ initial, bucket, parent }) => [initial, bucket, parent],
  },
  {
    heading: 'Scan positions',
    rows: vectors.scans,
    compute({ initial, bucket, level, sliceLevel }) {
      return { initial, bucket, level, sliceLevel, added: offspring(bucket, level, sliceLevel, initial) };
    },
    cells({ initial, bucket, level, sliceLevel, added }) {
      return [initial, bucket, level, sliceLevel, added.map((it) => `(${it.bucket}, ${it.level})`).join(' ') || 'None'];
    },
  },
];

function tableRowsUnder(heading) {
  const section = PAGE.split(/^#+ /m).find((text) => text.startsWith(`${heading}\n`)) ?? '';
  return (section.match(/^\|.*/gm) ?? []).slice(2);
}

describe.each(KINDS)('$heading', ({ heading, rows, compute, cells }) => {
  test('the code computes the vectors', () => {
    expect(rows.map(compute)).toEqual(rows);
  });

  test("the page's table shows only vectors", () => {
    const known = rows.map((row) => `| ${cells(row).join(' | ')} |`);
    const shown = tableRowsUnder(heading);
    expect(shown.length).toBeGreaterThan(3);
    expect(shown.filter((line) => !known.includes(line))).toEqual([]);
  });
});
