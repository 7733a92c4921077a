"""Damage that knows nothing of a format."""

from __future__ import annotations

from collections.abc import Sequence
from random import Random

EDGES = (0, 1, 8, 12, 14, 0x7F, 0xFF, 2**15, 2**16 - 1, 2**24, 2**31, 2**32 - 1, 2**63, 2**64 - 1)


def damaged(rng: Random, data: bytes, words: Sequence[bytes] = (b"\0",)) -> bytes:
    """`words` mean something in the format, and may be put in anywhere."""
    for _ in range(rng.choice((1, 1, 1, 2, 5))):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        head, tail, length = data[:at], data[at:], rng.choice((1, 2, 4, 8, 64))
        match rng.randrange(8):
            case 0 | 1 if tail:
                data = head + bytes([tail[0] ^ 1 << rng.randrange(8)]) + tail[1:]
            case 2:
                data = rng.choice((head, head, tail, data + tail))
            case 3:
                data = head + tail[length:]
            case 4:
                data = head + data[other : other + length] + tail[rng.choice((0, length)) :]
            case 5:
                data = head + rng.randbytes(length) + tail[length:]
            case 6:
                data = with_edge(rng, data, at)
            case _:
                word = rng.choice(words)
                data = head + word + tail[rng.choice((0, len(word))) :]
    return data


def with_edge(rng: Random, data: bytes, at: int) -> bytes:
    """With an extreme little-endian integer at that place."""
    width = rng.choice((1, 2, 4, 8))
    return data[:at] + rng.choice(EDGES).to_bytes(8, "little")[:width] + data[at + width :]
