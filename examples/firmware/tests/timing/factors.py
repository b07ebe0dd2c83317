"""Small factors of every form, and a way to put one in a plan.

The planners choose most forms only for plans that are too long to trace, and may choose others tomorrow.
"""

import hashlib
import struct
from itertools import accumulate, pairwise

CELLS = 4
FACTOR = 2
CENTRING, DENSE, TOEPLITZ, TREE = 1, 2, 3, 4


def factor(form: int, contents: bytes, longest_column: list[int]) -> bytes:
    sizes = [abs(entry) for entry in longest_column]
    norms = b"".join(norm.to_bytes(16, "little") for norm in (sum(sizes), sum(size**2 for size in sizes), max(sizes)))
    return bytes([FACTOR]) + norms + struct.pack("<?BII", min(longest_column) < 0, form, CELLS, CELLS) + contents


def dense(width: int, triangular: bool) -> bytes:
    column = [1 << 7 * width - 2, -3, 0, 1]
    entries = [entry for last in range(CELLS) for entry in column[: last + 1 if triangular else CELLS]]
    contents = b"".join(entry.to_bytes(width, "little", signed=True) for entry in entries)
    return factor(DENSE, bytes([width, triangular]) + contents, column)


def centring() -> bytes:
    return factor(CENTRING, b"", [3, -1, -1, -1])


def toeplitz() -> bytes:
    return factor(TOEPLITZ, struct.pack("<6i", 0, 9, 1, 4, 3, -2), [9, 4, 4, -2])


def tree() -> bytes:
    return factor(TREE, struct.pack("<6i", 2, 3, 4, 5, 4, -7), [3, 5, -7])


def with_factor(plan: bytes, replacement: bytes) -> bytes:
    """A plan whose only factor, of the same shape, is replaced. docs/formats.md has the layout."""
    (length,) = struct.unpack_from("<I", plan, 20)
    strategy, recipe = plan[24 : 24 + length], plan[24 + length : -32]
    (count,) = struct.unpack("<I", strategy[-4:])
    ends = struct.unpack(f"<{count}I", strategy[-4 - 4 * count : -4])
    items = [replacement if strategy[start] == FACTOR else strategy[start:end] for start, end in pairwise([0, *ends])]
    assert items.count(replacement) == 1

    strategy = b"".join(items) + struct.pack(f"<{count + 1}I", *accumulate(map(len, items)), count)
    body = struct.pack("<I", len(strategy)) + strategy + recipe
    sealed = plan[:12] + struct.pack("<Q", 20 + len(body) + 32) + body
    return sealed + hashlib.sha256(sealed).digest()
