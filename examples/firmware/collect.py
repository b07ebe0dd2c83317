"""Saves each frame in the meters' packets as SERIAL-PERIOD.frame: `python3 collect.py < serial.log`.

A pair of sealed shares is saved as SERIAL-PERIOD.a and SERIAL-PERIOD.b, one for each server.
"""

import re
import struct
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

# Anchored at the end alone, since a line that a reset cut short runs into the next.
LINE = re.compile(rb"packet (\d+) ((?:[0-9a-f]{2})+)\s*$")

# A serial number and a period. It follows 3 bytes in a frame, and 2 in a part: its index and the number of parts.
TAG = struct.Struct(">IH")
IN_FRAME = slice(3, 3 + TAG.size)
PART_HEADER = 2 + TAG.size

# A share starts with these, then its version and its length.
SHARE_MAGIC = b"\xc7SH"
SHARE_LENGTH = slice(4, 8)


def packets(lines: Iterable[bytes]) -> Iterator[bytes]:
    """What a gateway would pass on: the packets that came whole."""
    for match in filter(None, map(LINE.search, lines)):
        packet = bytes.fromhex(match[2].decode())
        if len(packet) == int(match[1]) > PART_HEADER:
            yield packet
        else:
            print("skipped a broken packet", file=sys.stderr)


def frames(packets: Iterable[bytes]) -> Iterator[tuple[Path, bytes]]:
    """Names frames, and joins parts, which may come in any order, more than once, and between those of other meters."""
    waiting: dict[bytes, dict[int, bytes]] = defaultdict(dict)
    for packet in packets:
        if packet[0] >= 128:
            yield name_of(packet[IN_FRAME]), packet
            continue
        index, count, key = packet[0], packet[1], packet[1:PART_HEADER]
        waiting[key][index] = packet[PART_HEADER:]
        if waiting[key].keys() == set(range(count)):
            yield name_of(key[1:]), b"".join(part for _, part in sorted(waiting.pop(key).items()))
    for name in (name_of(key[1:]) for key in waiting):
        if not name.exists() and not name.with_suffix(".b").exists():
            print(f"{name} still lacks a part", file=sys.stderr)


def name_of(tag: bytes) -> Path:
    return Path("{}-{}.frame".format(*TAG.unpack(tag)))


def files(frames: Iterable[tuple[Path, bytes]]) -> Iterator[tuple[Path, bytes]]:
    for path, frame in frames:
        if frame.startswith(SHARE_MAGIC):
            length = int.from_bytes(frame[SHARE_LENGTH], "little")
            yield path.with_suffix(".a"), frame[:length]
            yield path.with_suffix(".b"), frame[length:]
        else:
            yield path, frame


def main() -> int:
    """Keeps whole frames, once each. Fails if two differ under one tag."""
    status = 0
    for path, frame in files(frames(packets(sys.stdin.buffer))):
        if not path.exists():
            partial = path.with_suffix(".partial")
            partial.write_bytes(frame)
            partial.replace(path)
            print(path, flush=True)
        elif path.read_bytes() != frame:
            print(f"kept the first {path}, but another differs: give each meter its own serial number", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
