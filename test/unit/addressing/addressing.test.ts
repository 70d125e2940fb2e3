// The examples are from Litwin, Neimat and Schneider, "LH*: A Scalable, Distributed Data Structure" (1996).
import {
  adjustImage,
  afterSplit,
  belongsTo,
  bucketCount,
  bucketOf,
  fileStateOf,
  levelOf,
  nextHop,
  offspring,
} from '../../../lib/addressing';

const range = (count) => [...Array(count).keys()];
const state = (level, splitPointer) => ({ level, splitPointer });
/** Every file state of levels 0 to 6. Seven bits of a hash decide its bucket in any of them. */
const FILES = range(127).map((index) => fileStateOf(index + 1));
const HASHES = range(128);

/** The buckets that a key visits. It stops at one that does not exist, or when it is clearly going round. */
function route(hash, first, file, hop = nextHop) {
  const path = [first];
  for (let at = first; at < bucketCount(file) && path.length < 6; path.push(at)) {
    const next = hop(hash, at, levelOf(at, file));
    if (next === at) break;
    at = next;
  }
  return path;
}

/** A2 as printed in §3.2.3, without backwarding. */
function plainHop(hash, bucket, level) {
  const guess = hash % 2 ** level;
  const parent = hash % 2 ** (level - 1);
  return guess !== bucket && bucket < parent && parent < guess ? parent : guess;
}

/** The first file, bucket of that file and hash for which a condition holds; undefined if there is none. */
function findStart(condition) {
  for (const file of FILES) {
    for (let first = 0; first < bucketCount(file); first++) {
      for (let hash = 0; hash < 2 << file.level; hash++) {
        if (condition(hash, first, file)) return { file, first, hash };
      }
    }
  }
  return undefined;
}

describe('Figure 2', () => {
  const file = state(9, 80);
  const images = [state(6, 5), state(2, 0), state(9, 31)];

  test('the file has 592 buckets, and its clients see 69, 4 and 543', () => {
    expect([file, ...images].map(bucketCount)).toEqual([592, 69, 4, 543]);
  });

  test('buckets 0 to 79 and 512 to 591 are at level 10, and the rest at level 9', () => {
    expect([0, 79, 80, 511, 512, 591].map((bucket) => levelOf(bucket, file))).toEqual([10, 10, 9, 9, 10, 10]);
  });

  test('key 583 is sent to buckets 7, 3 and 71, and reaches bucket 583 from each', () => {
    expect(images.map((image) => route(583, bucketOf(583, image), file))).toEqual([
      [7, 71, 583],
      [3, 71, 583],
      [71, 583],
    ]);
  });
});

describe('Figure 3 and Example 2', () => {
  const file = state(4, 7);

  function send(key, image) {
    const path = route(key, bucketOf(key, image), file);
    return { path, image: path.length === 1 ? image : adjustImage(image, path[0], levelOf(path[0], file)) };
  }

  test('3b: key 7 goes straight to its bucket, and the image stays', () => {
    expect(send(7, state(3, 3))).toEqual({ path: [7], image: state(3, 3) });
  });

  test('3c: key 15 is forwarded once, and the client then sees level 4 everywhere', () => {
    expect(send(15, state(3, 3))).toEqual({ path: [7, 15], image: state(4, 0) });
  });

  test('3d: key 20 is forwarded once, and the image is then wrong for buckets 5 and 6 only', () => {
    expect(send(20, state(3, 4))).toEqual({ path: [4, 20], image: state(4, 5) });
  });

  test('after 3c, key 21 leaves one key in 32 misaddressed, and key 22 makes the image exact', () => {
    const { image } = send(21, state(4, 0));
    expect(range(32).filter((key) => bucketOf(key, image) !== bucketOf(key, file))).toEqual([22]);
    expect(send(22, image).image).toEqual(file);
  });
});

test('Example 1: key 7 from a new client stops at bucket 1 in a file of three buckets, and at 3 in one of four', () => {
  expect(route(7, 0, state(1, 1))).toEqual([0, 1]);
  expect(route(7, 0, state(2, 0))).toEqual([0, 1, 3]);
});

describe('for every file state up to level 6', () => {
  const leaves = (path, file) => path.some((bucket) => bucket >= bucketCount(file));

  test('a key reaches its bucket from any bucket in two hops at most, inside the file', () => {
    const wrong = findStart((hash, first, file) => {
      const path = route(hash, first, file);
      return path.length > 3 || leaves(path, file) || path.at(-1) !== bucketOf(hash, file);
    });
    expect(wrong).toBeUndefined();
  });

  test('plain A2 leaves the file from some of those starts', () => {
    const outside = findStart((hash, first, file) => leaves(route(hash, first, file, plainHop), file));
    expect(outside).toEqual({ file: state(1, 1), first: 2, hash: 3 });
    expect(route(3, 2, state(1, 1))).toEqual([2, 1]);
  });

  test('exactly one bucket owns each key, also for hashes with the top bit set', () => {
    const wrong = findStart((low, bucket, file) => {
      const hash = 0x80000000 + low;
      return belongsTo(hash, bucket, levelOf(bucket, file)) !== (bucketOf(hash, file) === bucket);
    });
    expect(wrong).toBeUndefined();
  });

  test('a split moves keys from the bucket at the split pointer to the new bucket, and no others', () => {
    for (const file of FILES) {
      const moves = HASHES.map((hash) => [bucketOf(hash, file), bucketOf(hash, afterSplit(file))]);
      const distinct = new Set(moves.filter(([from, to]) => from !== to).map(String));
      expect([...distinct]).toEqual([`${file.splitPointer},${bucketCount(file)}`]);
    }
  });

  test('an adjustment from any bucket, however late, neither shrinks an image nor takes it past the file', () => {
    const wrong = findStart((index, bucket, file) => {
      const image = FILES[index % FILES.length];
      const [before, after] = [image, adjustImage(image, bucket, levelOf(bucket, file))].map(bucketCount);
      return after < before || (after > before && after > bucketCount(file));
    });
    expect(wrong).toBeUndefined();
  });

  test('each addressing error makes the image larger', () => {
    const wrong = findStart((hash, index, file) => {
      const image = FILES[index];
      const first = bucketOf(hash, image);
      return (
        first !== bucketOf(hash, file) && bucketCount(adjustImage(image, first, levelOf(first, file))) <= index + 1
      );
    });
    expect(wrong).toBeUndefined();
  });

  test('following offspring from any image visits each bucket once (§3.6)', () => {
    const wrong = FILES.flatMap((file) => {
      const visit = ({ bucket, level }) => [bucket, ...offspring(bucket, level, levelOf(bucket, file)).flatMap(visit)];
      return FILES.slice(0, bucketCount(file)).filter((image) => {
        const visited = range(bucketCount(image)).flatMap((bucket) => visit({ bucket, level: levelOf(bucket, image) }));
        const sorted = visited.sort((left, right) => left - right);
        return sorted.length !== bucketCount(file) || sorted.some((bucket, index) => bucket !== index);
      });
    });
    expect(wrong.slice(0, 3)).toEqual([]);
  });
});
