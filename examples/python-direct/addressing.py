"""The arithmetic of docs/direct-protocol.md. `buckets` is the length of the image."""

import xxhash


def key_hash(key: bytes, seed: int) -> int:
    return xxhash.xxh32_intdigest(key, seed)


def bucket_of(hashed: int, buckets: int) -> int:
    level, pointer = _level_and_pointer(buckets)
    bucket = hashed % 2**level
    return hashed % 2 ** (level + 1) if bucket < pointer else bucket


def level_of(bucket: int, buckets: int) -> int:
    level, pointer = _level_and_pointer(buckets)
    return level + 1 if bucket < pointer or bucket >= 2**level else level


def parent_of(bucket: int) -> int:
    return bucket - 2 ** (bucket.bit_length() - 1)


def split_off(bucket: int, from_level: int, to_level: int) -> list[tuple[int, int]]:
    """The ranges that split off `bucket` between two of its levels, each with the level that it started at."""
    return [(bucket + 2**level, level + 1) for level in range(from_level, to_level)]


def _level_and_pointer(buckets: int) -> tuple[int, int]:
    level = buckets.bit_length() - 1
    return level, buckets - 2**level
