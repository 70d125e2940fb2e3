// Other people's clients rest on these numbers, so a change that fails here breaks the protocol.
import { adjustImage, bucketCount, bucketOf, fileStateOf, levelOf, offspring, parentOf } from '../../../lib/addressing';
import { loadHashing, placementHash } from '../../../lib/hash';
import vectors from './vectors.json';

beforeAll(loadHashing);

const KINDS = [
  {
    heading: 'Hashes',
    rows: vectors.hashes,
    compute: ({ keyHex, seed }) => ({ keyHex, seed, hash: placementHash(Buffer.from(keyHex, 'hex'), seed) }),
  },
  {
    heading: 'Addresses',
    rows: vectors.addresses,
    compute({ initial, hash, buckets }) {
      const bucket = bucketOf(hash, fileStateOf(buckets, initial));
      return { initial, hash, buckets, bucket, level: levelOf(bucket, fileStateOf(buckets, initial)) };
    },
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
  },
  {
    heading: 'Parents',
    rows: vectors.parents,
    compute: ({ initial, bucket }) => ({ initial, bucket, parent: parentOf(bucket, initial) }),
  },
  {
    heading: 'Scan positions',
    rows: vectors.scans,
    compute({ initial, bucket, level, sliceLevel }) {
      return { initial, bucket, level, sliceLevel, added: offspring(bucket, level, sliceLevel, initial) };
    },
  },
];

test.each(KINDS)('$heading: the code computes the vectors', ({ rows, compute }) => {
  expect(rows.length).toBeGreaterThan(3);
  expect(rows.map(compute)).toEqual(rows);
});
