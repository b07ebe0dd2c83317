"""Writes a ledger of many entries from the layout in docs/formats.md alone, and times the syncs of one charge."""

import hashlib
import json
import os
import struct
from pathlib import Path

from harness import best_time

WHOLE = 10**18
ZCDP = 2
HEADER_FIELDS = struct.Struct("<8sIQBddBBQ32s")
ENTRY_FIELDS = struct.Struct("<4sQQ32sB32sIQ")


def entry(number: int, cost: int, rho: float) -> bytes:
    """Of a release with a random tag. No measurement is kept, which is the most entries for the bytes."""
    tag = os.urandom(16).hex().encode()
    guarantee = {"rho": rho, "neighbours": "add-remove", "contributions": 1, "enforced": False, "proven": True}
    details = json.dumps(guarantee, separators=(",", ":")).encode()
    time = 1_700_000_000 + 60 * number
    return ENTRY_FIELDS.pack(b"ENTR", time, cost, os.urandom(32), len(tag), tag, len(details), 0) + details


def write_ledger(path: Path, count: int) -> None:
    """Its total is ρ = 1, and the entries have spent half of that."""
    cost = WHOLE // (2 * count)
    entries = b"".join(entry(number, cost, cost / WHOLE) for number in range(count))
    length = HEADER_FIELDS.size + hashlib.sha256().digest_size + len(entries)
    fields = HEADER_FIELDS.pack(
        b"GEODPLDG", 1, length, ZCDP, 1, 0, 0, 0, cost * count, hashlib.sha256(entries).digest()
    )
    with path.open("wb") as file:
        file.write(fields + hashlib.sha256(fields).digest() + entries)
        file.flush()
        # Or the first charge would pay for storing all of it.
        os.fsync(file.fileno())


def sync_seconds(scratch: Path) -> float:
    """An entry appended and synced, and then a header rewritten and synced."""
    appended = entry(0, 1, 1.0)
    with scratch.open("wb", buffering=0) as file:

        def store() -> None:
            for whence, part in [(os.SEEK_END, appended), (os.SEEK_SET, bytes(HEADER_FIELDS.size))]:
                file.seek(0, whence)
                file.write(part)
                os.fdatasync(file.fileno())

        return best_time(store)
