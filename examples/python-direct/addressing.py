"""The arithmetic of docs/reference/direct.md.

`buckets` is the length of the image, and `initial` the number of buckets that the table started with.
"""

import xxhash


def key_hash(key: bytes, seed: int) -> int:
    return xxhash.xxh32_intdigest(key, seed)


def bucket_of(hashed: int, buckets: int, initial: int) -> int:
    span = initial << _level_of_table(buckets, initial)
    bucket = hashed % span
    return hashed % (2 * span) if bucket < buckets - span else bucket


def level_of(bucket: int, buckets: int, initial: int) -> int:
    level = _level_of_table(buckets, initial)
    span = initial << level
    return level + 1 if bucket < buckets - span or bucket >= span else level


def parent_of(bucket: int, initial: int) -> int:
    return bucket - (initial << _level_of_table(bucket, initial))


def split_off(bucket: int, from_level: int, to_level: int, initial: int) -> list[tuple[int, int]]:
    """The ranges that split off `bucket` between two of its levels, each with the level that it started at."""
    return [(bucket + (initial << level), level + 1) for level in range(from_level, to_level)]


def _level_of_table(buckets: int, initial: int) -> int:
    return (buckets // initial).bit_length() - 1
